"""Charts and map marks as SVG, for the PDF and the web page. Each colour is also a different grey."""

from collections.abc import Iterator
from html import escape

from reports.document import Chart, Locator

_LEFT, _RIGHT, _TOP = 30, 352, 14
_GRID = 'stroke="currentColor" stroke-width=".5" opacity=".25"'
_RED, _NAVY, _WELL = "#a3120a", "#24405f", "#cfe3d2"
_LAYERS = (_RED, "#eaa21a", "#fff")
_WIDTH = 380


def svg(chart: Chart, height: int = 150, width: int = _WIDTH) -> str:
    parts = _bars(chart, height - 18, width) if chart.bars else _lines(chart, height - 18)
    return _drawing(chart.title, height, "".join(parts), 10.5 if chart.bars else 9, width)


def _bars(chart: Chart, bottom: float, width: int) -> Iterator[str]:
    """Each bar has its total on it, so there is no axis to read."""
    layers = chart.layers or {"": [round(total or 0) for _, total in chart.bars]}
    slot, unit = width / len(chart.bars), (bottom - 32) / chart.top
    for n, (name, ink) in enumerate(zip(chart.layers, _LAYERS, strict=False)):
        yield _box(1 + 95 * n, 3, 9, 9, ink) + _text(14 + 95 * n, 11, name, "start")
    for n, (label, total) in enumerate(chart.bars):
        middle, y = slot * (n + 0.5), bottom
        for sizes, ink in zip(layers.values(), _LAYERS if chart.layers else [_WELL], strict=False):
            y -= sizes[n] * unit
            yield _box(middle - slot * 0.32, y, slot * 0.64, sizes[n] * unit, ink) if sizes[n] else ""
        yield _text(middle, y - 4, "n/a" if total is None else f"{int(total):,}") + _text(
            middle, bottom + 13, label
        )
    yield f'<path d="M0 {bottom}H{width}" stroke="currentColor" stroke-width=".7"/>'


def _lines(chart: Chart, bottom: float) -> Iterator[str]:
    def y(percent: float) -> float:
        return round(bottom - (bottom - _TOP) * percent / chart.top, 1)

    for n in range(5):
        level = chart.top * n / 4
        yield f'<path d="M{_LEFT} {y(level)}H{_RIGHT}" {_GRID}/>'
        yield _text(_LEFT - 4, y(level) + 3, f"{level:.0f}", "end")
    if chart.minutes:
        per_minute = (_RIGHT - _LEFT) / chart.minutes
        step = next((s for s in (1, 5, 10, 30, 60, 120, 360, 1440) if chart.minutes / s <= 8), 10_080)
        for minute in range(0, int(chart.minutes) + 1, step):
            yield _text(_LEFT + minute * per_minute, bottom + 13, f"{minute or '0 min'}")
        for line in chart.lines:
            points = " ".join(
                f"{_LEFT + minute * per_minute:.1f},{y(load)}" for minute, load in [line[0], *line]
            )
            pen = 'fill="none" stroke="currentColor" stroke-width="2.5" stroke-linecap="round"'
            yield f'<polyline points="{points}" {pen}/>'
    if chart.limit is not None:
        yield f'<path d="M{_LEFT} {y(chart.limit)}H{_RIGHT}" stroke="currentColor" stroke-dasharray="5 3"/>'
        yield _text(_RIGHT + 3, y(chart.limit) + 3, f"{chart.limit:g}%", "start")


def marks(locator: Locator, picture: str = "") -> str:
    """To lie over the map. A web page gives the address of its `picture`."""
    height = _WIDTH / locator.shape
    # A tall map prints narrower, and its marks must not shrink with it.
    size, taken = max(1, height / 250), list[tuple[float, float]]()
    parts = [f'<rect width="{_WIDTH}" height="{height:.1f}" fill="#fff"/>' * (not locator.map)]
    if picture:
        parts.append(f'<image href="{escape(picture)}" width="{_WIDTH}" height="{height:.1f}"/>')
    for name, (x, y, anchor) in locator.labels.items():
        parts.append(_text(x * _WIDTH, y * height + 4, name, anchor, "#444"))
    if locator.scale:
        parts.append(
            f'<path d="M8 {height - 11:.1f}v4h{locator.scale[0] * _WIDTH:.1f}v-4" fill="none" stroke="#444"/>'
        )
        parts.append(_text(13 + locator.scale[0] * _WIDTH, height - 6, locator.scale[1], "start", "#444"))
    for mark in locator.marks:
        radius = size * (9.5 if mark.number else 2.2 if mark.state == "well" else 5)
        x, y = (
            min(max(at * side, radius), side - radius) for at, side in ((mark.x, _WIDTH), (mark.y, height))
        )
        step = radius * (1 if x < _WIDTH / 2 else -1)
        # A number that another would cover moves aside.
        while mark.number and any(abs(x - a) < 1.6 * radius and abs(y - b) < 1.6 * radius for a, b in taken):
            x += step
        fill, edge = {"well": ("#667", "#fff"), "mended": ("#fff", _NAVY), "down": (_RED, "#fff")}[mark.state]
        pen = f'fill="{fill}" stroke="{edge}" stroke-width="{min(radius / 4, 1.4 * size):.1f}"'
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" {pen}/>')
        if mark.number:
            taken.append((x, y))
            number = _text(x, y + 4.4 * size, str(mark.number), ink=edge)
            parts.append(f'<g font-weight="bold" font-size="{12.5 * size:.1f}">{number}</g>')
    return _drawing("Where the failures are", height, "".join(parts), 11)


def _drawing(label: str, height: float, body: str, type_size: float, width: int = _WIDTH) -> str:
    head = f'viewBox="0 0 {width} {height:.1f}" role="img" aria-label="{escape(label)}"'
    head += f' font-family="FiraGO, sans-serif" font-size="{type_size}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {head}>{body}</svg>'


def _box(x: float, y: float, width: float, height: float, ink: str) -> str:
    size = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect {size} fill="{ink}" stroke="currentColor" stroke-width=".6"/>'


def _text(x: float, y: float, text: str, anchor: str = "middle", ink: str = "currentColor") -> str:
    # XML has no way to write some of the characters that are left out.
    safe = escape("".join(filter(str.isprintable, text)))
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{ink}">{safe}</text>'
