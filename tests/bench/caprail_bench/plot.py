"""The comparison as an SVG: a group of bars for each workload, each on its own scale."""

from html import escape

from .comparison import Result

WIDTH, MARGIN, LINE, GAP = 860, 16, 18, 14
NAMES_END, BARS_START, LONGEST_BAR = 345, 352, 325
SUBJECT, BASELINE, INK, MISSED = "#0b6bcb", "#aab2bd", "#1f2328", "#b42318"


def svg(results: list[Result]) -> str:
    shapes = [
        _text(MARGIN, MARGIN, "Requests a second", 'font-weight="bold" font-size="15"'),
        _text(
            BARS_START, MARGIN, "Each group has its own scale. A tick is the target."
        ),
        _text(WIDTH - MARGIN, MARGIN, "Ratio", 'text-anchor="end"'),
    ]
    top = MARGIN + LINE + GAP
    for result in results:
        shapes += _group(result, top)
        top += LINE * len(result.measurements) + GAP
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{top}"',
            f'  viewBox="0 0 {WIDTH} {top}" font-family="sans-serif" font-size="12">',
            f'<rect width="{WIDTH}" height="{top}" fill="white"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _group(result: Result, top: int) -> list[str]:
    target, ratio = result.comparison.target, result.ratio
    rates = [measurement.per_second for measurement in result.measurements]
    goal = target.bound * max(rates[1:], default=0)
    scale = LONGEST_BAR / max(*rates, goal)
    shapes = [
        _box(MARGIN, top - GAP // 2, WIDTH - 2 * MARGIN, 1, "#e6e9ed"),
        _text(MARGIN, top, result.comparison.title),
    ]
    for index, measurement in enumerate(result.measurements):
        y, length = top + index * LINE, measurement.per_second * scale
        # The subject's figure keeps clear of the tick.
        end = length if index else max(length, goal * scale)
        shapes += [
            _text(NAMES_END, y, measurement.name, 'text-anchor="end"'),
            _box(BARS_START, y + 2, length, LINE - 4, BASELINE if index else SUBJECT),
            _text(BARS_START + end + 6, y, f"{measurement.per_second:,.0f}"),
        ]
    if ratio is not None:
        met = target.met_by(ratio)
        label = f"{ratio:.2f} ×, {'met' if met else 'missed'}"
        style = 'text-anchor="end" font-weight="bold"'
        shapes += [
            _box(BARS_START + goal * scale - 1, top - 1, 2, LINE + 2, INK),
            _text(WIDTH - MARGIN, top, label, style, INK if met else MISSED),
        ]
    return shapes


def _box(x: float, y: int, width: float, height: int, fill: str) -> str:
    size = f'width="{width:.1f}" height="{height}"'
    return f'<rect x="{x:.1f}" y="{y}" {size} fill="{fill}"/>'


def _text(x: float, top: int, text: str, style: str = "", fill: str = INK) -> str:
    position = f'x="{x:.1f}" y="{top + LINE - 5}"'
    return f'<text {position} fill="{fill}" {style}>{escape(text)}</text>'
