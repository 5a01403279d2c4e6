"""A plot's legend as HTML. Bokeh's own is rebuilt at every change of the data, which is slow."""

from collections.abc import Callable, Sequence
from html import escape

from explorer.plots.spec import Series

_DOT = '<circle cx="8" cy="6" r="{}"/>'
_LINE = '<path d="M0 6h16" stroke="currentColor" stroke-width="2" stroke-dasharray="{}"/>'
_MARKS = {
    "line": _LINE.format("none"),
    "dashed": _LINE.format("6 4"),
    "dotted": _LINE.format("2 3"),
    "path": _LINE.format("none") + _DOT.format(2.5),
    "points": _DOT.format(3.5),
    "dots": _DOT.format(2.5),
    "crosses": '<path d="M4 2l8 8M12 2l-8 8" stroke="currentColor" stroke-width="1.5"/>',
    "star": '<path d="M8 0l3.7 11.4-9.7-7h12l-9.7 7z"/>',
    "band": '<rect y="1" width="16" height="10" opacity=".3"/>',
}


def legend_markup(series: Sequence[Series], colour_of: Callable[[str], str]) -> str:
    entries = "".join(
        f'<span><svg viewBox="0 0 16 12" color="{colour_of(each.colour)}">{_MARKS[each.style]}'
        f"</svg>{escape(each.label)}</span>"
        for each in series
        if each.label
    )
    return f'<div class="entries">{entries}</div>'
