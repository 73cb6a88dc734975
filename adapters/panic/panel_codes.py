"""The meaning of every SIA, Contact ID and Sur-Gard code, from codes.toml."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from alarmd.helpers.text import spaced
from alarmd.sections import read_toml

# What these building alarms, and their restores, mean on a zone that is listed as equipment.
AT_EQUIPMENT = {
    "152": "freezer",
    **dict.fromkeys(("154", "WA", "WH", "WR"), "leak"),
    **dict.fromkeys(("153", "158", "159", "KA", "KH", "KR", "ZA", "ZH", "ZR"), "environment"),
}


class Meaning(NamedTuple):
    condition: str
    active: bool = True
    text: str = ""
    by_user: bool = False
    part: str = ""
    at_button: str = ""
    loud: bool | None = None

    def at(self, button: bool, covered: bool) -> "Meaning":
        """`button`: the zone is a listed device. `covered`: a bypass of it could turn one off."""
        # The end of a bypass always counts, since the list may have changed after it began.
        bypass = self.at_button == "bypassed" and (covered or not self.active)
        condition = self.at_button if bypass or (button and self.at_button) else self.condition
        if condition == "bad_input" or (button and condition == "building_alarm" and not self.part):
            text = spaced(self.text, "A button may have been pressed.")
            return self._replace(condition=condition, text=text, loud=True)
        return self._replace(condition=condition)


def receivers_own(code: str) -> Meaning:
    """On account 0000 a basic line is about the receiver, where A is a fault such as a jammed printer."""
    if code in "ATR":
        return Meaning(
            "panel_fault", code != "R", "The receiver reports a fault of its own. See its display."
        )
    return Meaning("notice", text=f"Code {code}, from the receiver itself.")


class CodeTable:
    def __init__(self) -> None:
        self.named: dict[str, list[Meaning]] = {}
        self._classes: list[tuple[str, Meaning]] = []
        for row in read_toml(Path(__file__).parent / "codes.toml")["codes"]:
            meaning = Meaning(
                row["condition"],
                text=row.get("text", ""),
                by_user=row.get("user", False),
                part=row["codes"].split()[0] if row.get("apart") else "",
                at_button=row.get("at_button", ""),
            )
            for code in row["codes"].split():
                if "?" in code:
                    self._classes.append((code, meaning))
                else:
                    self.named.setdefault(code, []).append(meaning)
            for code in row.get("restores", "").split():
                self.named.setdefault(code, []).append(meaning._replace(active=False))

    def meanings(self, code: str) -> list[Meaning]:
        if code in self.named:
            return [_with_code(meaning, code) for meaning in self.named[code]]
        unknown = Meaning("notice", at_button="bad_input")
        meaning = next((meaning for pattern, meaning in self._classes if fnmatchcase(code, pattern)), unknown)
        part = meaning.part and code
        return [meaning._replace(text=f"Code {code}, which alarmd has no name for.", part=part)]


def _with_code(meaning: Meaning, code: str) -> Meaning:
    """Where one row stands for many codes, the installer needs to know which it was."""
    if not (meaning.part or meaning.condition == "notice"):
        return meaning
    # Contact ID restores with the same code, so each fault can be kept apart from the rest of its row.
    part = code if meaning.part and len(code) == 3 else meaning.part
    return meaning._replace(text=spaced(meaning.text, f"Code {code}."), part=part)
