"""What panic buttons and alarm panels can report, beyond the core's own conditions."""

from alarmd.conditions import CORE, Condition

CONDITIONS = (
    Condition("panic", "Panic alarm", "emergency"),
    Condition("holdup", "Hold-up alarm", "emergency"),
    Condition("duress", "Duress alarm", "emergency"),
    Condition("medical", "Medical alarm", "emergency"),
    Condition("fire", "Fire alarm", "emergency"),
    Condition("burglary", "Burglary alarm", "emergency"),
    Condition("general", "Alarm, type unknown", "emergency"),
    Condition("zone_trouble", "Button or zone fault", "trouble"),
    Condition("building_alarm", "Building sensor alarm", "trouble"),
    Condition("module_failed", "Panel module failed", "trouble"),
    Condition("tamper", "Tamper", "trouble"),
    Condition("jamming", "Radio interference", "trouble"),
    Condition("ac_lost", "Panel lost mains power", "trouble"),
    Condition("comm_fault", "Panel communication fault", "trouble"),
    Condition("bypassed", "Button turned off at the panel", "trouble"),
    Condition("panel_fault", "Panel fault", "trouble"),
    Condition("button_stuck", "Button has not reset", "trouble", loud=True),
    Condition("feed_at_risk", "Feed may lose presses", "trouble"),
    Condition("unlisted_press", "Unlisted button pressed", "trouble"),
)

EMERGENCIES = frozenset(c.name for c in (*CORE, *CONDITIONS) if c.category == "emergency")
