"""What a destination's check can find, besides that it works or does not."""

from alarmd.outbox import NotDelivered


class Unproven(NotDelivered):
    """Nothing is known to be wrong, but the check cannot show that all is well."""

    def __init__(self, text: str, fix: str = "Try it with --send-test.") -> None:
        super().__init__(text)
        self.fix = fix
