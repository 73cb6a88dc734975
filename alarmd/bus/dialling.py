"""How an adapter offers to place the welfare callback."""

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol


class Dialler(Protocol):
    """Rings an operator's desk phone, and then the number."""

    @property
    def desks(self) -> Collection[str]: ...

    def call(self, desk: str, number: str, progress: Callable[[str, bool], object]) -> None:
        """Tries once. `progress` gets a sentence, and whether the ringing is over."""


class Dialling(NamedTuple):
    dialler: Dialler | None = None
    # With no dialler, the operator's browser opens this.
    link: str = "tel:{number}"
