"""Draws plots and mathematics with Matplotlib, which needs no browser."""

import io
import threading
from collections.abc import Sequence
from functools import lru_cache
from html import escape
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.figure import Figure

from explorer.plots.spec import INK, PALE, Chart, Map, Plot, Series, log_ticks, places_of, row_count
from explorer.support.arrays import Array

_STYLE: Any = {
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "font.size": 9,
    "axes.titlesize": 10,
    "text.parse_math": False,
    "svg.hashsalt": "0",
}
_LOOK: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
    "faint": {"linewidth": 0.5},
    "thick": {"linewidth": 6},
    "squares": {"linestyle": "", "marker": "s", "markersize": 7},
    "path": {"marker": "o", "markersize": 3},
    "points": {"linestyle": "", "marker": "D", "markersize": 4},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 4, "markeredgewidth": 1},
    "star": {"linestyle": "", "marker": "*", "markersize": 11},
    "rings": {"linestyle": "", "marker": "o", "markersize": 11, "mfc": "none", "mew": 2.5},
    "dots": {"linestyle": "", "marker": ".", "markersize": 2},
}
_PALETTES: dict[str, Any] = {
    "diverging": "RdBu_r",
    "pale": colors.LinearSegmentedColormap.from_list("pale", PALE),
}
_PERCENT = ticker.FuncFormatter(lambda value, _: f"{round(100 * value, 9):g} %")
_MOST_INSIDE = 4  # entries of a legend; more would cover the curves
_drawing = threading.Lock()  # Matplotlib's settings are global
_UNDATED: dict[str, dict[str, Any]] = {  # so that equal figures give equal files
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None, "Creator": None},
}
_SIZE = 16
_COMMANDS = {1: "M", 2: "L", 3: "Q", 4: "C"}  # by Matplotlib's path codes; 79 closes a path


def figure_of(
    plots: Sequence[Plot], columns: int, size: Sequence[float] | None = None, dpi: float = 100
) -> Figure:
    """The plots in a grid of `columns`, as a figure of that width and height in inches."""
    rows = row_count(plots, columns)
    width, height = size or (max(3.2 * columns, 4.2), 2.7 * rows)
    with _drawing, matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(width, height), dpi=dpi, layout="constrained")
        grid = figure.add_gridspec(rows, columns)
        for plot, (row, column) in zip(plots, places_of(plots, columns), strict=True):
            axes = figure.add_subplot(grid[row : row + plot.height, column : column + plot.width])
            title = f"{plot.title}: {plot.note}" if plot.note else plot.title
            axes.set(title=title, xlabel=plot.x_label, ylabel=plot.y_label)
            if isinstance(plot, Map):
                _draw_map(axes, plot)
            else:
                _draw_chart(axes, plot)
    return figure


def render(
    plots: Sequence[Plot],
    columns: int,
    format: str,
    size: Sequence[float] | None = None,
    dpi: float | None = None,
) -> bytes:
    """That figure as a file of that `format`."""
    figure = figure_of(plots, columns, size)
    buffer = io.BytesIO()
    dpi = dpi or (300 if format == "png" else 100)
    with _drawing, matplotlib.rc_context(_STYLE):
        figure.savefig(buffer, format=format, dpi=dpi, metadata=_UNDATED.get(format))
    return buffer.getvalue()


def _draw_series(axes: Any, series: Series, log_y: bool = False) -> None:
    colour = "#222222" if series.colour == INK else series.colour
    y = np.where(series.y > 0, series.y, np.nan) if log_y else series.y
    if series.style == "band":
        axes.fill_between(
            series.x, y, series.top, color=colour, alpha=0.2, lw=0, label=series.label
        )
    else:
        look = {} if series.style == "path" and len(y) > 40 else _LOOK[series.style]
        axes.plot(series.x, y, color=colour, label=series.label, **{"linewidth": 1.5} | look)


def _draw_chart(axes: Any, chart: Chart) -> None:
    for series in chart.series:
        _draw_series(axes, series, chart.log_y)
    drawn = not chart.log_y or any((series.y > 0).any() for series in chart.series)
    for axis, is_logarithmic in ((axes.xaxis, chart.log_x), (axes.yaxis, chart.log_y)):
        if is_logarithmic and drawn:
            axes.set(**{f"{axis.axis_name}scale": "log"})
            axes.autoscale_view()
            axis.set_major_locator(ticker.FixedLocator(log_ticks(*axis.get_view_interval())))
            _label_ticks(axis, ticker.FormatStrFormatter("%g"))
    if chart.percent:
        axes.yaxis.set_major_formatter(_PERCENT)
    low, high = axes.get_ylim()
    if (missing := (chart.least_span - (high - low)) / 2) > 0:
        axes.set_ylim(low - missing, high + missing)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    entries = sum(bool(series.label) for series in chart.series)
    if entries > _MOST_INSIDE and chart.width > 1:
        axes.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    elif entries:
        axes.legend(frameon=False, fontsize=8)


def _draw_map(axes: Any, plot: Map) -> None:
    image = axes.imshow(
        plot.image,
        origin="lower",
        extent=plot.extent,
        norm=(colors.LogNorm if plot.log_colours else colors.Normalize)(*plot.limits),
        cmap=_PALETTES.get(plot.palette, plot.palette),
        interpolation="none",
        aspect="equal" if plot.spatial else "auto",
    )
    if plot.palette != "pale":
        _draw_bar(axes, image, plot)
    axes.yaxis.set_visible(bool(plot.y_label or plot.ticks))
    axes.locator_params(nbins=4)
    for axis, ticks in zip((axes.xaxis, axes.yaxis), plot.ticks or (), strict=False):
        axis.set_ticks(*zip(*ticks, strict=True))
    axes.autoscale(False)
    for series in plot.series:
        _draw_series(axes, series)
    if any(series.style == "rings" for series in plot.series):
        axes.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1.3, 0.5))
    if plot.palette == "pale" and any(series.label for series in plot.series):
        axes.legend(
            frameon=False, fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=3
        )


def _draw_bar(axes: Any, image: Any, plot: Map) -> None:
    bar = axes.figure.colorbar(image, cax=axes.inset_axes([1.04, 0, 0.05, 1]))
    if plot.log_colours:
        bar.set_ticks(log_ticks(*plot.limits))
        _label_ticks(bar.ax.yaxis, ticker.FormatStrFormatter("%g"))
    if plot.percent:
        _label_ticks(bar.ax.yaxis, _PERCENT)


def _label_ticks(axis: Any, formatter: ticker.Formatter) -> None:
    axis.set(major_formatter=formatter, minor_formatter=ticker.NullFormatter())


def colours_of(palette: str, count: int) -> Array:
    """So many colours from one end of a palette to the other, as rows of red, green and blue."""
    shades = matplotlib.colormaps.get_cmap(_PALETTES.get(palette, palette))
    return shades(np.linspace(0, 1, count), bytes=True)[:, :3]


@lru_cache(maxsize=256)
def typeset(latex: str, is_in_a_line: bool = False) -> str:
    """A LaTeX formula as an SVG of outlines, so that a page needs no fonts or scripts for it.

    It stands by itself, or on the baseline of the text around it.
    """
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextPath

    with _drawing:  # its parser is shared too
        path = TextPath((0, 0), f"${latex}$", _SIZE, FontProperties(math_fontfamily="cm"))
    outline = "".join(
        _COMMANDS[int(code)] + " ".join(f"{value:.2f}" for value in points)
        if code in _COMMANDS
        else "Z"
        for points, code in path.iter_segments(simplify=False)
    )
    box = path.get_extents().padded(2)
    em = (1.12 if is_in_a_line else 1.6) / _SIZE
    place = f"vertical-align:{em * box.y0:.2f}em" if is_in_a_line else "display:block;margin:.4em 0"
    return (
        f'<svg role="math" aria-label="{escape(latex)}" '
        f'style="{place};max-width:100%;width:{em * box.width:.2f}em" '
        f'viewBox="{box.x0:.1f} {-box.y1:.1f} {box.width:.1f} {box.height:.1f}">'
        f'<path transform="scale(1,-1)" fill="currentColor" d="{outline}"/></svg>'
    )
