"""A silent SIP endpoint: it hears of calls, and can neither ring nor answer."""
