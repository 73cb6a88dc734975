"""Charts as SVG, in one ink, for the PDF and the web page. No text in them comes from a user."""

from reports.document import Chart

_LEFT, _RIGHT, _TOP, _BOTTOM = 30, 352, 14, 132
_GRID = 'stroke="currentColor" stroke-width=".5" opacity=".25"'


def svg(chart: Chart) -> str:
    def y(percent: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * percent / chart.top, 1)

    parts = []
    for n in range(5):
        level = chart.top * n / 4
        parts.append(f'<path d="M{_LEFT} {y(level)}H{_RIGHT}" {_GRID}/>')
        parts.append(_text(_LEFT - 4, y(level) + 3, f"{level:.0f}", "end"))
    slot = (_RIGHT - _LEFT) / max(1, len(chart.bars))
    for n, (label, percent) in enumerate(chart.bars):
        middle = _LEFT + slot * (n + 0.5)
        parts.append(_text(middle, _BOTTOM + 13, label))
        if percent is not None:
            box = f'x="{middle - 8:.1f}" y="{y(percent)}" width="16" height="{_BOTTOM - y(percent):.1f}"'
            parts.append(
                f'<rect {box} fill="currentColor" opacity="{1 if n == len(chart.bars) - 1 else 0.45}"/>'
            )
            # Rounded down, so that 100 means every one.
            parts.append(_text(middle, y(percent) - 3, f"{int(percent)}"))
    if chart.minutes:
        per_minute = (_RIGHT - _LEFT) / chart.minutes
        step = next((s for s in (1, 5, 10, 30, 60, 120, 360, 1440) if chart.minutes / s <= 8), 10_080)
        for minute in range(0, int(chart.minutes) + 1, step):
            parts.append(_text(_LEFT + minute * per_minute, _BOTTOM + 13, f"{minute or '0 min'}"))
        for line in chart.lines:
            points = " ".join(
                f"{_LEFT + minute * per_minute:.1f},{y(load)}" for minute, load in [line[0], *line]
            )
            pen = 'fill="none" stroke="currentColor" stroke-width="2.5" stroke-linecap="round"'
            parts.append(f'<polyline points="{points}" {pen}/>')
    if chart.limit is not None:
        parts.append(
            f'<path d="M{_LEFT} {y(chart.limit)}H{_RIGHT}" stroke="currentColor" stroke-dasharray="5 3"/>'
        )
        parts.append(_text(_RIGHT + 3, y(chart.limit) + 3, f"{chart.limit:g}%", "start"))
    head = f'viewBox="0 0 380 150" role="img" aria-label="{chart.title}"'
    head += ' font-family="FiraGO, sans-serif" font-size="9"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {head}>{"".join(parts)}</svg>'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="currentColor">{text}</text>'
