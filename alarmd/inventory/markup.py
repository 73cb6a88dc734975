"""Words to say on the air, from cells that were written for a web map: without HTML, or a list's brackets."""

import html
import re

# What joins the items of a list, in each column that is tidied.
JOINERS = {
    **dict.fromkeys(("name", "campus", "building", "room", "address", "person", "notes"), ", "),
    **{"floor": "/", "extension": "|", "source": "|"},
}
# A longer cell is refused in any case.
_LONGEST = 40_000
_BREAKS = "br|p|div|li|ul|ol|dl|dt|dd|tr|table|hr|h[1-6]|blockquote|pre"
_INLINE = "a|b|i|u|s|em|strong|span|font|img|small|big|sub|sup|center|tbody|thead|html|body|meta|link|svg"
_ATTRIBUTES = r"(?:\s[^<>]*=[^<>]*)?\s*/?>"
_UNSEEN = re.compile(r"<(script|style|head)\b[^<>]*>.*?</\1>|<!--.*?-->|<!doctype[^<>]*>", re.I | re.S)
_CDATA = re.compile(r"<!\[CDATA\[(.*?)\]\]>", re.S)
_BREAK = re.compile(rf"</?(?:{_BREAKS}){_ATTRIBUTES}", re.I)
_TAG = re.compile(rf"</?([a-z][\w:]*){_ATTRIBUTES}", re.I)
_ENTITY = re.compile(r"&(?:#\d{1,7}|#x[\da-f]{1,6}|[a-z][a-z\d]{1,9});", re.I)
_QUOTED = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_ITEM = rf"{_QUOTED}|-?\d+(?:\.\d+)?|null|None"
# Alone in a cell, any list. Among words, only one of quoted items, since "Hall [2]" is a name.
_LIST = re.compile(rf"^\[\s*(?:(?:{_ITEM})\s*,?\s*)*+\]$|\[\s*(?:(?:{_QUOTED})\s*,?\s*)++\]")
# Lists without quotes, as Java, PostgreSQL and GDAL write them: [0, G], {0,G} and (2:0,G).
_BARE_LIST = re.compile(r"\[([^][]*)\]|\{([^{}:]*)\}|\(\d+:(?!\d\d(?:\)| ?[ap]m))([^()]*)\)")
_MARKDOWN = re.compile(r"!?\[([^][]*)\]\((?:https?:|/)[^()\s]*\)|\*\*(\w[^*]*)\*\*")
# ArcGIS's word for an empty cell, and a tag that was cut short by the width of a field.
_LEFTOVER = re.compile(r"^<null>$|</\w*$|<\w+\s+[\w-]+=[^<>]*$", re.I)
_STRUCTURE = re.compile(r"""\{\s*["'][^"']*["']\s*:|^\[\s*\[""")


def without_markup(column: str, text: str) -> str:
    """Angle brackets that are not HTML, as in "Gate <east>", stay."""
    if column not in JOINERS or len(text) > _LONGEST or not re.search(r"[<&\[{(*]", text):
        return text
    if not is_structure(text):
        text = _LIST.sub(lambda found: JOINERS[column].join(_items(found[0])), text).strip()
        text = text if column in ("source", "notes") else _without_brackets(column, text)
    # A source is a topic or an address, which may hold anything.
    while column != "source" and (tidied := _without_html(text)) != text:
        text = tidied
    return text


def is_structure(text: str) -> bool:
    """An object or a list of lists, which has no one way of being put into words."""
    return bool(_STRUCTURE.search(text))


def _items(written: str) -> list[str]:
    items = [item for item in re.findall(_ITEM, written) if item not in ("null", "None")]
    bare = (re.sub(r"\\(.)", r"\1", item[1:-1]) if item[0] in "\"'" else item for item in items)
    return [item.strip() for item in bare if item.strip()]


def _without_brackets(column: str, text: str) -> str:
    text = _MARKDOWN.sub(lambda found: found[1] or found[2] or "", text)
    found = _BARE_LIST.fullmatch(text)
    items = [item.strip(" \"'") for item in "".join(found.groups("")).split(",")] if found else []
    # One word in brackets may be a name.
    is_list = found and (column != "name" or len(items) > 1 or text[0] != "[")
    return JOINERS[column].join(filter(None, items)) if is_list else text


def _without_html(text: str) -> str:
    closed = {name.lower() for name in re.findall(r"</([\w:]+)\s*>", text)}

    def tag(found: re.Match[str]) -> str:
        name = found[1].lower()
        return (
            " " if name in ("td", "th") else "" if name in closed or re.fullmatch(_INLINE, name) else found[0]
        )

    parts = _BREAK.split(_UNSEEN.sub("", _CDATA.sub(r"\1", _LEFTOVER.sub("", text))))
    lines = [_ENTITY.sub(lambda found: html.unescape(found[0]), _TAG.sub(tag, part)) for part in parts]
    if lines == [text]:
        return text
    words = [" ".join(line.split()) for line in lines if line.strip()]
    return " ".join([line if line[-1] in ".,:;" else f"{line}," for line in words[:-1]] + words[-1:])
