"""Draws plots with HoloViews, for notebooks and scripts."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.models import ImportedStyleSheet, NumeralTickFormatter, UIElement
from bokeh.palettes import interp_palette
from panel.io.notebook import patch_inline_stylesheets

from explorer.plots.spec import INK, PALE, Chart, Map, Plot, Series, is_linked
from explorer.support.panel_internals import before_each_rendering

_PALETTES = {"diverging": "RdBu_r", "pale": [*interp_palette(PALE, 32)]}


def _inline_style_sheets(_: Any, root: Any) -> None:
    """Puts the style sheets into a notebook's output, so that it requests none from a server."""
    is_served = pn.state.curdoc is not None and pn.state.curdoc.session_context is not None
    for model in root.select({"type": UIElement}) if pn.config.inline and not is_served else ():
        if any(isinstance(each, ImportedStyleSheet) for each in model.stylesheets):
            patch_inline_stylesheets(model)


def keep_offline() -> None:
    """Makes Panel inline its resources, so that a notebook needs no network.

    Panel does so when it first shows its own objects, but not for HoloViews or later.
    """
    pn.config.inline = True
    before_each_rendering(_inline_style_sheets)


def use_bokeh() -> None:
    """Loads HoloViews' backend, unless the user has."""
    keep_offline()
    if "bokeh" not in hv.Store.loaded_backends():
        hv.extension("bokeh", inline=True, logo=False)


def layout(plots: Sequence[Plot], columns: int) -> Any:
    """The plots as one HoloViews object."""
    return arranged([element(each, len(plots) == 1) for each in plots], plots, columns)


def element(plot: Plot, is_alone: bool) -> Any:
    """One plot as a HoloViews element or overlay, which is larger if it stands alone."""
    use_bokeh()
    scale = 1.4 if is_alone else 1
    return _map(plot, scale) if isinstance(plot, Map) else _chart(plot, scale)


def arranged(figures: Sequence[Any], plots: Sequence[Plot], columns: int) -> Any:
    """The plots' figures in a grid of `columns`, of which each takes its plot's `width`."""
    use_bokeh()
    if len(figures) == 1:
        return figures[0]
    rows: dict[int, list[Any]] = {}
    cell = 0
    for figure, plot in zip(figures, plots, strict=True):
        rows.setdefault(cell // columns, []).append(figure)
        cell += plot.width
    # HoloViews has no cells that span columns, so longer rows wrap to the length of the first.
    most = len(rows[0])
    cells = [each for row in rows.values() for each in row + [hv.Empty()] * (-len(row) % most)]
    return hv.Layout(cells).cols(most)


def _marks(series: Series, x: Any, y: Any, log_y: bool = False) -> list[Any]:
    """The HoloViews elements that draw one series, over the dimensions `x` and `y`."""
    colour = "#222222" if series.colour == INK else series.colour
    values = np.where(series.y > 0, series.y, np.nan) if log_y else series.y
    if series.style == "band":
        area = hv.Area((series.x, values, series.top), x, [y, f"{y} top"], label=series.label)
        return [area.opts(color=colour, alpha=0.2, line_alpha=0, backend="bokeh")]
    marks = []
    if series.style in ("line", "thick", "faint", "dashed", "dotted", "path"):
        curve = hv.Curve((series.x, values), x, y, label=series.label)
        dash = series.style if series.style in ("dashed", "dotted") else "solid"
        width = {"thick": 8, "faint": 0.7}.get(series.style, 2)
        marks.append(curve.opts(color=colour, line_dash=dash, line_width=width, backend="bokeh"))
    if series.style in ("points", "crosses", "path", "star", "rings", "dots", "squares"):
        scatter = hv.Scatter((series.x, values), x, y, label=series.label)
        size = {"dots": 2, "star": 15, "rings": 15}.get(series.style, 6)
        marker = {"star": "star", "crosses": "x", "squares": "square"}.get(series.style, "circle")
        hollow = {"fill_alpha": 0, "line_width": 3} if series.style == "rings" else {}
        marks.append(
            scatter.opts(color=colour, size=size, marker=marker, backend="bokeh", **hollow)
        )
    return marks


def _chart(chart: Chart, scale: float) -> Any:
    """A chart as an overlay."""
    # HoloViews links axes of equal dimensions, which only those in space should be.
    x = chart.x_label if chart.spatial else f"{chart.x_label} along {chart.title}"
    y = f"{chart.y_label} of {chart.title}"
    marks = [mark for series in chart.series for mark in _marks(series, x, y, chart.log_y)]
    legend_beside = chart.width > 1 and any(series.label for series in chart.series)
    marks = [each.opts(framewise=True, backend="bokeh") for each in marks]  # for a live one
    return hv.Overlay(marks).opts(
        title=_title(chart),
        xlabel=chart.x_label,
        ylabel=chart.y_label,
        logx=chart.log_x,
        logy=chart.log_y,
        width=round(scale * (240 + 130 * chart.width + 100 * legend_beside)),
        height=round(scale * 280),
        show_grid=True,
        yformatter=_percent() if chart.percent else None,
        legend_position="right" if legend_beside else "top_right",
        fontsize={"title": "10pt" if len(chart.title) > 40 else "12pt"},
        backend="bokeh",
    )


def _map(plot: Map, scale: float) -> Any:
    """A map as an image, with its series on top."""
    left, right, bottom, top = plot.extent
    axes = [plot.x_label or "across", plot.y_label or "up"]
    axes = axes if is_linked(plot) else [f"{each} of {plot.title}" for each in axes]
    image = hv.Image(plot.image[::-1], axes, plot.title, bounds=(left, bottom, right, top))
    image = image.opts(
        title=_title(plot),
        cmap=_PALETTES.get(plot.palette, plot.palette),
        logz=plot.log_colours,
        clim=plot.limits,
        colorbar=plot.palette != "pale",
        # Room for the labels, which Bokeh would clip beside a frame of fixed width.
        colorbar_opts={"formatter": _percent()} if plot.percent else {},
        hooks=[_widen_right_border],
        tools=["hover"],
        frame_width=round(scale * 200 * plot.height),
        xlabel=plot.x_label,
        ylabel=plot.y_label,
        data_aspect=1 if plot.spatial else None,
        backend="bokeh",
    )
    marks = [mark for series in plot.series for mark in _marks(series, axes[0], axes[1])]
    return hv.Overlay([image, *marks]) if marks else image


def _percent() -> Any:
    return NumeralTickFormatter(format="0.[00] %")


def _widen_right_border(plot: Any, _: Any) -> None:
    plot.state.min_border_right = 100


def _title(plot: Plot) -> str:
    """A plot's title, with its braces doubled, since HoloViews would take them for fields."""
    return plot.title.replace("{", "{{").replace("}", "}}")
