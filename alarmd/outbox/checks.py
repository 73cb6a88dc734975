"""What a destination's check can find, besides that it works or does not."""

from alarmd.outbox import NotDelivered


class Unproven(NotDelivered):
    """Nothing is known to be wrong, but only a test message can show that it works."""
