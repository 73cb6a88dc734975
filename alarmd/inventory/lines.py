"""One spelling for each phone number, so that an import and a call agree on whose line it is."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from alarmd.helpers.phone_numbers import bare_number
from alarmd.site.settings import Settings

SHORTEST_OUTSIDE_NUMBER = 7


class Numbering:
    def __init__(self, prefixes: Iterable[str] = (), region: str = "US") -> None:
        self._prefixes, self._region = [bare_number(prefix) for prefix in prefixes], region

    def line(self, number: str) -> str:
        """An outside number is never matched by its last digits alone."""
        bare = bare_number(number)
        if len(bare) >= SHORTEST_OUTSIDE_NUMBER and bare.lstrip("+").isdigit():
            bare = _international(bare, self._region)
        return next((bare[len(p) :] for p in self._prefixes if bare.startswith(p) and bare != p), bare)

    def lines(self, extension: str) -> set[str]:
        return {self.line(number) for number in extension.split("|") if number.strip()}


def numbering_of(settings: Settings) -> Numbering:
    # The section is an adapter's, so the core knows it by these two keys and not by its class.
    phones: Any = settings.section("phones", object)
    return Numbering(phones.prefixes, phones.region) if phones else Numbering()


# Each edit to a phone checks its number against every other.
@lru_cache(maxsize=100_000)
def _international(digits: str, region: str) -> str:
    import phonenumbers  # Slow to import, and a site with only extensions never needs it.

    try:
        number = phonenumbers.parse(digits, region)
    except phonenumbers.NumberParseException:
        return digits
    whole = phonenumbers.is_possible_number_with_reason(number) == phonenumbers.ValidationResult.IS_POSSIBLE
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164) if whole else digits
