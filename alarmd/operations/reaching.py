"""The doctor's checks of mail, CAD and the other places that messages go."""

from collections.abc import Iterator

from alarmd.checks import Finding
from alarmd.site import Site
from alarmd.store import Store


def check_destinations(site: Site, store: Store, tests: list[str]) -> Iterator[Finding]:
    yield from ()
