"""What kind of picture a file is, and how large, from its own bytes. Its name is never believed."""

import re
import struct
from typing import NamedTuple
from xml.parsers import expat

from alarmd.helpers.errors import Mistake
from alarmd.maps import embedded

SIZE_LIMIT = 10 * 1024 * 1024
# A workstation needs four bytes for each, as an alarm opens.
MOST_PIXELS = 36_000_000
TOO_LARGE = (
    f"That picture is over {SIZE_LIMIT // 2**20} MB. Save a smaller one: 3,000 pixels across is plenty."
)

_DAMAGED = "That picture is damaged or cut short. Save it again, and upload the new file."
_UNMEASURED = (
    "That SVG holds a picture that alarmd cannot measure. Save the whole drawing as a PNG, and upload that."
)
_FONTS = (b"wOFF", b"wOF2", b"OTTO", b"ttcf", b"true", b"\0\1\0\0\0")
_DEEPEST = 3
_SVG = "http://www.w3.org/2000/svg"
_PIXELS_IN = {"": 1, "px": 1, "pt": 96 / 72, "pc": 16, "mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96}


class Picture(NamedTuple):
    type: str
    width: int
    height: int


def read_picture(content: bytes) -> Picture:
    if len(content) > SIZE_LIMIT:
        raise Mistake(TOO_LARGE)
    try:
        picture = _recognise(content)
    except (struct.error, IndexError, KeyError):
        raise Mistake(_DAMAGED) from None
    if not (picture.width and picture.height):
        raise Mistake(_DAMAGED)
    if picture.width * picture.height > MOST_PIXELS:
        size = f"{picture.width:,} by {picture.height:,} pixels"
        raise Mistake(
            f"That picture is {size}, which would slow the desk. Save it at 6,000 by 6,000 or less."
        )
    return picture


def _raster(content: bytes) -> Picture | None:
    if content.startswith(b"\x89PNG\r\n\x1a\n"):
        if content[12:16] != b"IHDR" or b"IEND\xaeB`\x82" not in content:
            raise Mistake(_DAMAGED)
        return Picture("image/png", *struct.unpack_from(">II", content, 16))
    if content.startswith(b"\xff\xd8\xff"):
        return Picture("image/jpeg", *_jpeg_size(content))
    if content[:4] + content[8:12] == b"RIFFWEBP":
        return Picture("image/webp", *_webp_size(content))
    return None


def _recognise(content: bytes) -> Picture:
    if picture := _raster(content):
        return picture
    if b"%PDF-" in content[:1024]:
        raise Mistake(
            "That is a PDF. Open it, export the page as a PNG or take a screenshot of it, and upload that."
        )
    if b"<svg" in content[:4096]:
        return Picture("image/svg+xml", *_svg_size(content))
    if not content:
        raise Mistake("That file is empty.")
    raise Mistake("That is not a picture that alarmd can show. Save it as PNG, JPEG, WebP or SVG.")


def _jpeg_size(content: bytes) -> tuple[int, int]:
    at, on_its_side = 2, False
    while content[at] == 0xFF:
        marker, length = struct.unpack_from(">BH", content, at + 1)
        if marker == 0xE1 and content[at + 4 : at + 10] == b"Exif\0\0":
            on_its_side = _is_on_its_side(content[at + 10 : at + 2 + length])
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC) and b"\xff\xd9" in content[at:]:
            height, width = struct.unpack_from(">HH", content, at + 5)
            return (height, width) if on_its_side else (width, height)
        at += 1 if marker == 0xFF else 2 + length
    raise Mistake(_DAMAGED)


def _is_on_its_side(exif: bytes) -> bool:
    """A phone stores its photo of the plan on the wall sideways, and browsers turn it upright."""
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (first,) = struct.unpack_from(f"{order}I", exif, 4)
        (count,) = struct.unpack_from(f"{order}H", exif, first)
        tags = (struct.unpack_from(f"{order}H6xH", exif, first + 2 + 12 * n) for n in range(count))
        return any(tag == 0x0112 and 5 <= value <= 8 for tag, value in tags)
    except struct.error:
        return False


def _webp_size(content: bytes) -> tuple[int, int]:
    def number(start: int, end: int) -> int:
        return int.from_bytes(content[start:end], "little")

    if number(4, 8) + 8 > len(content):
        raise Mistake(_DAMAGED)
    return {
        b"VP8 ": (number(26, 28) & 0x3FFF, number(28, 30) & 0x3FFF),
        b"VP8L": ((number(21, 25) & 0x3FFF) + 1, (number(21, 25) >> 14 & 0x3FFF) + 1),
        b"VP8X": (number(24, 27) + 1, number(27, 30) + 1),
    }[content[12:16]]


def _read_svg(content: bytes) -> tuple[str, dict[str, str], set[bytes]]:
    """Its root's name and attributes, and the files that it carries.

    A drawing is only ever shown as an image, where no script runs. Refusing scripts is a second guard.
    """
    roots: list[tuple[str, dict[str, str]]] = []
    files: set[bytes] = set()
    open_tags: list[str] = []
    styles: list[str] = []

    def refuse(*_: object) -> None:
        raise Mistake("That SVG holds a script, or more than a drawing. Save it as a PNG, and upload that.")

    def element(name: str, attributes: dict[str, str]) -> None:
        roots[:] = roots or [(name, attributes)]
        open_tags.append(tag := name.rpartition(" ")[2].lower())
        if tag in ("script", "iframe", "embed", "object"):
            refuse()
        for key, value in attributes.items():
            if re.fullmatch("on[a-z]+", key) or "javascript:" in "".join(value[:200].lower().split()):
                refuse()
            files.update(embedded.in_attribute(tag, key.rpartition(" ")[2], value))

    def text(data: str) -> None:
        if open_tags[-1] == "style":
            styles.append(data)

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler, parser.EntityDeclHandler = element, refuse
    parser.CharacterDataHandler, parser.EndElementHandler = text, lambda _: open_tags.pop()
    parser.ProcessingInstructionHandler = lambda _, data: styles.append(data)
    try:
        # In pieces, since the parser keeps Python's lock for as long as it has input.
        for start in range(0, len(content), 32_768):
            parser.Parse(content[start : start + 32_768])
        parser.Parse(b"", True)
    except (expat.ExpatError, ValueError, LookupError):
        raise Mistake(_DAMAGED) from None
    return *roots[0], files.union(embedded.in_style("".join(styles)))


def _pixels_in(file: bytes, depth: int = 1) -> int:
    """A browser goes by a file's own bytes, whatever type the drawing says that it has."""
    if file.startswith(_FONTS):
        return 0
    if file.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and depth <= _DEEPEST:
        return sum(_pixels_in(inner, depth + 1) for inner in _read_svg(file)[2])
    try:
        picture = _raster(file)
    except (Mistake, struct.error, IndexError, KeyError):
        picture = None
    if not picture:
        raise Mistake(_UNMEASURED)
    return picture.width * picture.height


def _svg_size(content: bytes) -> tuple[int, int]:
    name, attributes, files = _read_svg(content)
    if (pixels := sum(map(_pixels_in, files))) > MOST_PIXELS:
        raise Mistake(
            f"The pictures inside that SVG have {-(-pixels // 10**6):,} million pixels, which would slow the "
            "desk. Save the whole drawing as a PNG, at 6,000 by 6,000 or less."
        )
    width, height = _length(attributes.get("width", "")), _length(attributes.get("height", ""))
    if not (width and height) and len(box := attributes.get("viewBox", "").replace(",", " ").split()) == 4:
        width, height = _length(box[2]), _length(box[3])
    if name != f"{_SVG} svg" or not (width and height):
        raise Mistake("That is not an SVG drawing with a size. Save it as a PNG, and upload that.")
    # Only its shape matters: it is sharp at any size.
    longest = max(width, height)
    return round(width / longest * 1800), round(height / longest * 1800)


def _length(text: str) -> float:
    found = re.fullmatch(r"(\d{0,12}\.?\d{1,20}(?:e[+-]?\d)?)(px|pt|pc|mm|cm|in|)", text.strip())
    return float(found[1]) * _PIXELS_IN[found[2]] if found else 0
