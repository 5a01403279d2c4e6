"""Live plots. Each is built once with Bokeh, and after that only its data change.

A plot that is built anew costs the server some 35 times as much, and makes the browser lay the page
out again.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import numpy as np
import panel as pn
from bokeh import models, palettes
from bokeh.core.properties import without_property_validation

from explorer.app.kit import Kit
from explorer.app.origin import Origin
from explorer.app.overlays import ALONE, HIDE, LINKED, Report, heading_markup, listen, tools_markup
from explorer.app.state import TabState
from explorer.plots.canvas import dragged_region
from explorer.plots.spec import (
    BLUE,
    INK,
    PALE,
    SKY,
    Chart,
    Map,
    Plot,
    Series,
    is_linked,
    log_axes,
    log_ticks,
    row_count,
    structure_of,
    with_the_crime_named,
)
from explorer.support.arrays import Array
from explorer.support.panel_internals import GO_ON_AFTER_A_PRESS

_PALETTES = {
    "viridis": palettes.Viridis256,
    "magma": palettes.Magma256,
    "cividis": palettes.Cividis256,
    "pale": palettes.interp_palette(PALE, 32),
    "diverging": palettes.interp_palette(palettes.RdBu11, 129),
}
# The colours of a Look on a light and on a dark page.
_THEMES = {
    False: ("#1c2430", "#566170", "#e1e6ec", "#ffffff"),
    True: ("#e8edf3", "#a5b0be", "#364150", "#1b222c"),
}
_ON_DARK = {BLUE: SKY, SKY: "#F0E442"}
# How the styles of a series are drawn. Widths and sizes are in pixels.
_WIDTHS = {"line": 2, "thick": 8, "faint": 1, "dashed": 2, "dotted": 2, "path": 2}
_DASHES = {"dashed": [6, 4], "dotted": [2, 3]}
_MARKERS = {
    "path": ("circle", 4.5),
    "points": ("circle", 7),
    "dots": ("circle", 2.6),
    "crosses": ("x", 10),
    "star": ("star", 16),
    "squares": ("square", 11),
}
_SAME_COLOURS = 0.02  # of a scale
_SHORT_NUMBER = """
const size = Math.abs(tick);
const isInDecades = ticks[0] > 0 && ticks[1] >= 10 * ticks[0];
if (size != 0 && (size < 1e-3 || size >= (isInDecades ? 1e4 : 1e8))) {
  return tick.toExponential(1).replace(".0", "").replace("+", "");
}
return String(Number(tick.toPrecision(9)));
"""
_PERCENT = "return `${Number((100 * tick).toPrecision(6))} %`"


@dataclass(frozen=True)
class Look:
    """The page's size of type and its colours, which Bokeh does not take from the style sheet."""

    dark: bool
    large: bool
    ink: str
    muted: str
    line: str
    card: str

    def size(self, pixels: float) -> int:
        return round(pixels * (1.35 if self.large else 1))

    def font(self, pixels: float) -> str:
        return f"{pixels * (1.4 if self.large else 1.05):.1f}px"

    def colour(self, series: Series) -> str:
        """Lightens a series on a dark page. A side keeps its colour, as a river must stay blue."""
        if series.colour == INK:
            return self.ink
        is_lightened = self.dark and series.style != "thick"
        return _ON_DARK.get(series.colour, series.colour) if is_lightened else series.colour


class Links:
    """The zoom and the cursor that all plots over one domain share."""

    def __init__(self, extent: tuple[float, ...]) -> None:
        self.extent = extent
        self.ranges = [
            models.Range1d(low, high, bounds=(low, high), reset_start=low, reset_end=high)
            for low, high in zip(extent[::2], extent[1::2], strict=True)
        ]
        self.lines = [
            models.Span(dimension=each, line_color="#8A929E", syncable=False)
            for each in ("width", "height")
        ]

    def reset(self) -> None:
        """Zooms out to the whole domain."""
        for each, low, high in zip(self.ranges, self.extent[::2], self.extent[1::2], strict=True):
            each.update(start=low, end=high)


def _extent_of(plot: Plot) -> tuple[float, ...]:
    """Returns the two ends of x, and for a map those of y too."""
    if isinstance(plot, Map):
        return plot.extent
    x = np.concatenate([series.x for series in plot.series])
    return float(np.nanmin(x)), float(np.nanmax(x))


class Figure:
    """The Bokeh models that show one plot, and any later plot of the same structure.

    `tile` goes on the page. Taps and drags go to `on_gesture` if the plot takes them, and the
    corners of a dragged box to `on_select`.
    """

    def __init__(
        self,
        plot: Plot,
        kit: Kit,
        look: Look,
        links: Links | None,
        on_gesture: Report,
        on_select: Callable[[tuple[float, float, float, float]], None],
    ) -> None:
        self._look = look
        self._shown: Plot | None = None
        self.borders = 0  # of a map: left and right together, in pixels
        self._numbers = models.CustomJSTickFormatter(code=_SHORT_NUMBER)
        self._values = (
            models.CustomJSTickFormatter(code=_PERCENT) if plot.percent else self._numbers
        )
        self.model = self._frame(plot, kit, links)
        self.image = self._image(plot) if isinstance(plot, Map) else None
        self.sources = [models.ColumnDataSource({"x": [], "y": [], "top": []}) for _ in plot.series]
        for series, source in zip(plot.series, self.sources, strict=True):
            self._draw(series, source)
        self.readout = self._add_cursor(plot, links)
        if plot.takes:
            listen(self.model, plot.takes == "drags", lambda *e: kit.act(partial(on_gesture, *e)))
        if plot.selects:
            self._let_select(plot, lambda corners: kit.act(partial(on_select, corners)))
        self._heading = kit.div("ce-heading")
        tools = kit.div("ce-tools")
        tools.text = escape(tools_markup(self.model.id, plot))
        # In a Pane a plot is laid out alone, and not whenever any text on the page changes.
        classes = "ce-room ce-touched" if plot.takes else "ce-room"
        room = models.Pane(elements=[self.model], **kit.styled_model(classes))
        parts = [self._heading, tools, room]
        self.tile = models.Pane(elements=parts, **kit.styled_model("ce-tile"))

    def _let_select(self, plot: Plot, report: Callable[[Any], None]) -> None:
        """Makes a drag draw a box, and report its corners, in place of zooming."""

        def selected(event: Any) -> None:
            if event.final and event.geometry["type"] == "rect":
                report(tuple(event.geometry[end] for end in ("x0", "x1", "y0", "y1")))

        sides = "both" if isinstance(plot, Map) else "width"
        tool = models.BoxSelectTool(renderers=[], dimensions=sides)
        self.model.add_tools(tool)
        self.model.toolbar.active_drag = tool
        self.model.on_event("selectiongeometry", selected)

    def _frame(self, plot: Plot, kit: Kit, links: Links | None) -> Any:
        """Returns Bokeh's plot with its axes, and nothing in it yet."""
        look = self._look
        logs = log_axes(plot)
        ranges = [
            models.Range1d(1, 10) if log else models.DataRange1d(range_padding=0.08) for log in logs
        ]
        if links is not None:
            ranges[: len(links.ranges)] = links.ranges
        elif isinstance(plot, Map):
            ranges = [models.Range1d(*plot.extent[:2]), models.Range1d(*plot.extent[2:])]
        model = models.Plot(
            x_range=ranges[0],
            y_range=ranges[1],
            x_scale=models.LogScale() if logs[0] else models.LinearScale(),
            y_scale=models.LogScale() if logs[1] else models.LinearScale(),
            title=None,
            toolbar_location=None,
            background_fill_color=None,
            border_fill_color=None,
            outline_line_color=look.line,
            min_border_left=look.size(48),
            min_border_right=14,
            min_border_top=8,
            min_border_bottom=look.size(22),
            sizing_mode="stretch_both",
            **kit.styled_model("ce-plot"),
        )
        self._axes = [self._axis(plot, k) for k in (0, 1)]
        for k, (axis, side) in enumerate(zip(self._axes, ("below", "left"), strict=True)):
            model.add_layout(axis, side)
            if isinstance(plot, Chart):
                model.center.append(models.Grid(dimension=k, axis=axis, grid_line_color=look.line))
        if isinstance(plot, Map) and plot.spatial:
            self._keep_proportions(model, plot)
        return model

    def _axis(self, plot: Plot, k: int) -> Any:
        """Returns the x axis for k = 0, and the y axis for k = 1."""
        look = self._look
        label = (plot.x_label, plot.y_label)[k]
        is_log = log_axes(plot)[k]
        is_map = isinstance(plot, Map)
        axis = (models.LogAxis if is_log else models.LinearAxis)(
            ticker=models.FixedTicker() if is_log else _ticker(plot, k),
            formatter=self._values if k and not is_map else self._numbers,
            axis_label=None if is_map and plot.spatial else label or None,
            axis_label_text_font_style="normal",
            axis_label_text_color=look.muted,
            axis_label_text_font_size=look.font(11.5),
            axis_label_standoff=1,
            major_label_text_color=look.muted,
            major_label_text_font_size=look.font(11),
            major_label_standoff=3,
            axis_line_color=None,
            minor_tick_line_color=None,
            major_tick_line_color=look.muted,
            major_tick_in=0,
            major_tick_out=3,
        )
        if isinstance(plot, Map) and plot.ticks:
            labels = dict(plot.ticks[k][:: 1 + (len(plot.ticks[k]) > 7)])
            axis.update(ticker=models.FixedTicker(ticks=[*labels]), major_label_overrides=labels)
        return axis

    def _keep_proportions(self, model: Any, plot: Map) -> None:
        """Fixes a map's borders, and tells the style sheet what it needs to keep the aspect."""
        left, right, bottom, top = plot.extent
        digits = len(f"{max(abs(bottom), abs(top)):.0f}")
        size = self._look.size
        model.min_border_left = size(max(34, 18 + 7 * digits)) if plot.has_y_axis else size(7)
        model.min_border_right = size(46 + 10 * plot.percent) if plot.has_bar else size(7)
        model.min_border_bottom = size(33)
        self._axes[1].visible = plot.has_y_axis
        self.borders = model.min_border_left + model.min_border_right
        model.css_classes = [*model.css_classes, "ce-map"]
        model.styles = {
            "--across": f"{self.borders}px",
            "--down": f"{model.min_border_top + model.min_border_bottom}px",
            "--x-name": f'"{plot.x_label}"',
            "--y-name": f'"{plot.y_label if plot.has_y_axis else ""}"',
            "--left": f"{model.min_border_left}px",
            "--right": f"{model.min_border_right}px",
            "--aspect": f"{np.clip((right - left) / (top - bottom), 0.5, 5):.4f}",
        }

    def _image(self, plot: Map) -> Any:
        """Adds a map's image and its colour bar, and returns the image's data source."""
        look = self._look
        left, right, bottom, top = plot.extent
        mapper = models.LogColorMapper if plot.log_colours else models.LinearColorMapper
        self._colours = mapper(_PALETTES[plot.palette], nan_color=(0, 0, 0, 0))
        self._bar_ticks = models.FixedTicker()
        source = models.ColumnDataSource({"image": []})
        glyph = models.Image(
            image="image",
            x=left,
            y=bottom,
            dw=right - left,
            dh=top - bottom,
            color_mapper=self._colours,
        )
        self.model.add_glyph(source, glyph)
        bar = models.ColorBar(
            color_mapper=self._colours,
            width=look.size(9),
            padding=4,
            margin=0,
            label_standoff=3,
            ticker=self._bar_ticks if plot.log_colours else models.BasicTicker(desired_num_ticks=4),
            formatter=self._values,
            major_label_text_color=look.muted,
            major_label_text_font_size=look.font(11),
            background_fill_color=None,
            major_tick_line_color=None,
            visible=plot.has_bar,  # a download has it in any case
        )
        self.model.add_layout(bar, "right")
        return source

    def _draw(self, series: Series, source: Any) -> None:
        """Adds the glyphs for the series' style, which all read the `source`."""
        colour = self._look.colour(series)
        style = series.style
        size = self._look.size
        add = partial(self.model.add_glyph, source)
        scatter = partial(models.Scatter, x="x", y="y")
        if style == "band":
            add(models.VArea(x="x", y1="y", y2="top", fill_color=colour, fill_alpha=0.22))
        if style in _WIDTHS:
            line = {"line_width": size(_WIDTHS[style]), "line_dash": _DASHES.get(style, [])}
            add(models.Line(x="x", y="y", line_color=colour, **line))
        if style == "rings":  # the dark rim sets it off on any colour
            add(scatter(size=size(17), fill_color=None, line_color="black", line_width=6))
            add(scatter(size=size(17), fill_color=None, line_color=colour, line_width=4))
        if style in _MARKERS:
            marker, pixels = _MARKERS[style]
            rim = {"line_color": colour if style == "crosses" else None, "line_width": 1.5}
            add(scatter(size=size(pixels), marker=marker, fill_color=colour, **rim))

    def _add_cursor(self, plot: Plot, links: Links | None) -> Any:
        """Adds the zoom, and returns the label that reads out the values under the cursor."""
        look = self._look
        is_map = isinstance(plot, Map)
        label = models.Label(
            x=3,
            y=3,
            x_units="screen",
            y_units="screen",
            text="",
            visible=False,
            syncable=False,
            text_font_size=look.font(12),
            text_color=look.ink,
            background_fill_color=look.card,
            background_fill_alpha=0.9,
            padding=2,
        )
        self.model.add_layout(label)
        hide = models.CustomJS(args={"label": label}, code=HIDE)
        for source in [self.image] if self.image else self.sources:
            source.js_on_change("data", hide)
        self.model.js_on_event("press", models.CustomJS(code=GO_ON_AFTER_A_PRESS))
        self.model.js_on_event("doubletap", models.CustomJS(code="cb_obj.origin.reset.emit()"))
        sides = "width" if links and not is_map else "both"
        zoom = models.BoxZoomTool(match_aspect=is_map and plot.spatial, dimensions=sides)
        self.model.add_tools(zoom)
        if links is not None:
            lines = tuple(links.lines) if is_map else links.lines[1]
            self.model.add_tools(models.CrosshairTool(overlay=lines))
            return label
        ticks = getattr(plot, "ticks", None) or ()
        told = {"label": label, "image": self.image, "percent": plot.percent}
        told |= {"axes": [plot.x_label, plot.y_label], "extent": list(getattr(plot, "extent", ()))}
        are_cells = all(at == k for each in ticks for k, (at, _) in enumerate(each))
        told |= {"cells": [[text for _, text in each] for each in ticks if are_cells]}
        self._alone = models.CustomJS(args=told | {"curves": self.curves(plot)}, code=ALONE)
        for event in ("mousemove", "mouseleave"):
            self.model.js_on_event(event, self._alone)
        return label

    def curves(self, plot: Plot) -> list[list[Any]]:
        """Returns the label and the data source of each series that the cursor reads out."""
        ignored = ("faint", "band", "dotted", "crosses", "rings") + ("star",) * plot.spatial
        return [
            [series.name or series.label, source]
            for series, source in zip(plot.series, self.sources, strict=True)
            if series.style not in ignored and not isinstance(plot, Map)
        ]

    def _has_nearly(self, low: float, high: float) -> bool:
        """Says whether the colour scale is close to these ends.

        Any change colours the map again.
        """
        gaps = self._colours.low - low, self._colours.high - high
        return bool(np.abs(gaps).max() <= _SAME_COLOURS * (high - low))

    def show(self, plot: Plot) -> None:
        """Shows a plot of this figure's structure, and sends only what differs from the last."""
        before = self._shown
        self._shown = plot
        self.model.name = plot.title
        logs = log_axes(plot)
        for k, series in enumerate(plot.series):
            if before is None or not _are_equal(before.series[k], series, "x", "y", "top"):
                y = np.where(series.y > 0, series.y, np.nan) if logs[1] else series.y
                top = {} if series.top is None else {"top": series.top}
                self.sources[k].data = {"x": series.x, "y": y} | top
        self._heading.text = escape(heading_markup(plot, self._look.colour))
        if isinstance(plot, Chart) and not plot.log_y:
            self.model.y_range.min_interval = plot.least_span or None
        if isinstance(plot, Map) and self.image is not None:
            if before is None or not _are_equal(before, plot, "image"):
                self.image.data = {"image": [plot.image]}
            low, high = plot.limits
            if before is None or plot.log_colours or not self._has_nearly(low, high):
                self._colours.update(low=low, high=high)
                self._bar_ticks.ticks = log_ticks(low, high) if plot.log_colours else []
        for k, extent in enumerate((self.model.x_range, self.model.y_range)):
            if logs[k]:
                low, high = _log_range(plot, *(("y", "top") if k else ("x",)))
                extent.update(start=low, end=high)
                self._axes[k].ticker.ticks = log_ticks(low, high)


def _ticker(plot: Plot, axis: int) -> Any:
    """Returns a ticker with few enough ticks for their labels, and whole numbers for counts."""
    if isinstance(plot, Map) and plot.spatial:
        low, high = plot.extent[2 * axis : 2 * axis + 2]
        is_long = axis == 0 and len(f"{max(abs(low), abs(high)):.0f}") > 4  # as in UTM
        return models.BasicTicker(desired_num_ticks=1 if is_long else 3)
    counts = axis == 0 and isinstance(plot, Chart) and plot.x_counts
    return models.BasicTicker(desired_num_ticks=4, min_interval=1 if counts else 0)


def _are_equal(first: object, second: object, *names: str) -> bool:
    """Says whether the two hold the same arrays under these names."""
    pairs = ((getattr(first, name), getattr(second, name)) for name in names)
    return all(one is other or np.array_equal(one, other) for one, other in pairs)


def _log_range(plot: Plot, *names: str) -> tuple[float, float]:
    """Returns the ends of a log axis for these arrays of the plot's series.

    They lie on quarter decades, so that small changes of the data leave the axis alone.
    """
    arrays = [getattr(series, name) for series in plot.series for name in names]
    values = np.concatenate([each for each in arrays if each is not None])
    powers = np.log10(values[np.isfinite(values) & (values > 0)])
    if not len(powers):
        return 0.01, 1.0
    low, high = np.floor(4 * powers.min() - 0.3) / 4, np.ceil(4 * powers.max() + 0.3) / 4
    return float(10**low), float(10**high)


class PlotGrid:
    """A grid of live plots with a shared zoom and cursor.

    It keeps a figure for as long as the plot in its place keeps its structure. `on_gesture` gets a
    plot's number with each tap or drag on it, and `decorate` may add to each new figure. A dragged
    box goes to `on_span` as the two ends of x, or else chooses the observed region.
    """

    def __init__(
        self,
        state: TabState,
        kit: Kit,
        on_gesture: Callable[[int, str, Array], None] = lambda number, kind, path: None,
        decorate: Callable[[Plot, Figure], None] | None = None,
        on_span: Callable[[float, float], None] | None = None,
    ) -> None:
        self._on_span = on_span
        self._state = state
        self._kit = kit
        self._on_gesture = on_gesture
        self._decorate = decorate
        self._model = models.Pane(**kit.styled_model("ce-grid"))
        classes = kit.styled_model("ce-fill ce-wide ce-grid-holder")
        self._holder = models.Column(children=[self._model], styles={"--ce-rows": "1"}, **classes)
        self.pane = pn.pane.Bokeh(self._holder, margin=0)
        self._figures: dict[Hashable, Figure] = {}
        self._links: Links | None = None
        self._cursor = models.CustomJS(code=LINKED)
        self._scene = state.scene
        self.plots: Sequence[Plot] = ()
        self.origin: Origin | None = None

    @without_property_validation  # it would take a third of the time
    def show(
        self,
        plots: Sequence[Plot],
        columns: int,
        origin: Origin | None = None,
        extras: Sequence[Any] = (),
        order: Sequence[int] = (),
        lit: int | None = None,
    ) -> None:
        """Shows these plots in so many columns.

        Their `origin` gives their downloads a caption, and dims them once the controls have moved.
        `extras` are Bokeh models that follow the plots, `order` is the plots' order on a phone, and
        `lit` is a column to point out.
        """
        plots = with_the_crime_named(plots, origin is not None and origin.is_a_crime)
        self.plots = plots
        self.origin = origin
        self._kit.stamp(self._model, origin)
        self._model.tags = [origin.caption] if origin else []
        look = Look(self._state.dark, self._state.large, *_THEMES[self._state.dark])
        extent = next((_extent_of(plot) for plot in plots if is_linked(plot)), None)
        if extent is not None and (self._links is None or self._links.extent != extent):
            self._links = Links(extent)
            self._figures = {}
        if self._links is not None and self._scene != self._state.scene:
            self._links.reset()
        self._scene = self._state.scene
        figures = dict[Hashable, Figure]()
        for number, plot in enumerate(plots):
            key = number, structure_of(plot), look, is_linked(plot) or self._scene
            figures[key] = self._figures.get(key) or self._build(number, plot, look)
            figures[key].show(plot)
            figures[key].tile.styles = {
                "--ce-span": str(plot.width),
                "--ce-row-span": str(plot.height),
                "--ce-narrow-span": str(1 if order or isinstance(plot, Map) else 2),
                "--ce-order": str(order[number] if order else 0),
                "--ce-lit": "3px" if number % columns == lit else "0",
            }
        self._figures = figures
        children = [*(figure.tile for figure in figures.values()), *extras]
        if children != self._model.elements:
            document = self._model.document
            # Each change of structure makes Bokeh walk the whole page, unless it is frozen.
            with document.models.freeze() if document else nullcontext():
                self._link_cursor()
                self._model.elements = children
        is_last_row_full = sum(each.width for each in plots) % columns == 0
        rows = row_count(plots, columns) + len(extras) * is_last_row_full
        self._holder.styles = {"--ce-columns": self._template(columns), "--ce-rows": str(rows)}

    def _template(self, columns: int) -> str:
        """Returns the columns' widths in CSS, such that maps come out equally large."""
        borders = [0] * columns
        if all(each.width == 1 for each in self.plots):
            for number, figure in enumerate(self._figures.values()):
                borders[number % columns] = max(borders[number % columns], figure.borders)
        if not all(borders):
            return f"repeat({columns}, minmax(0, 1fr))"
        frame = f"(100% - {sum(borders)}px - {columns - 1} * .5em) / {columns}"
        return " ".join(f"calc({frame} + {each}px)" for each in borders)

    def _build(self, number: int, plot: Plot, look: Look) -> Figure:
        """Builds the figure for the plot with that number, and links it to the others."""
        links = self._links if is_linked(plot) else None
        on_gesture = partial(self._on_gesture, number)
        figure = Figure(plot, self._kit, look, links, on_gesture, partial(self._select, plot))
        if is_linked(plot):
            # Subscribing through js_on_event keeps every mouse move in the browser.
            for event in ("mousemove", "mouseleave"):
                figure.model.js_on_event(event, self._cursor)
        if self._decorate is not None:
            self._decorate(plot, figure)
        return figure

    def _link_cursor(self) -> None:
        """Tells the browser's script which plots share the cursor."""
        linked = [
            {
                "label": figure.readout,
                "image": figure.image,
                "curves": figure.curves(plot),
                "axes": [plot.x_label, plot.y_label][: 1 + isinstance(plot, Map)],
                "percent": plot.percent,
                "plot": figure.model.id,
            }
            for plot, figure in zip(self.plots, self._figures.values(), strict=True)
            if is_linked(plot)
        ]
        self._cursor.args = {
            "plots": linked,
            "extent": [*self._links.extent] if self._links else [],
        }

    def _select(self, plot: Plot, corners: tuple[float, float, float, float]) -> None:
        if self._on_span is not None:
            self._on_span(min(corners[:2]), max(corners[:2]))
        else:
            self._state.change(region=str(dragged_region(plot, corners, self._state.domain)))
