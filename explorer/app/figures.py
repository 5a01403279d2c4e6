"""A plot on the screen: built once with Bokeh, after which only its data change."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import numpy as np
from bokeh import models, palettes

from explorer.app.kit import Kit
from explorer.app.overlays import ALONE, HIDE, Report, heading_markup, listen, tools_markup
from explorer.plots.spec import BLUE, INK, PALE, SKY, Chart, Map, Plot, Series, log_ticks
from explorer.support.arrays import Array

_PALETTES = {
    "viridis": palettes.Viridis256,
    "magma": palettes.Magma256,
    "cividis": palettes.Cividis256,
    "pale": palettes.interp_palette(PALE, 32),
    "diverging": palettes.interp_palette(palettes.RdBu11, 129),
}
_ON_DARK = {BLUE: SKY, SKY: "#F0E442"}
_DASHES = {"dashed": [6, 4], "dotted": [2, 3]}
_SHORT_NUMBER = """
const size = Math.abs(tick);
const isInDecades = ticks[0] > 0 && ticks[1] >= 10 * ticks[0];
if (size != 0 && (size < 1e-3 || size >= (isInDecades ? 1e4 : 1e8))) {
  return tick.toExponential(1).replace(".0", "").replace("+", "");
}
return String(Number(tick.toPrecision(9)));
"""
_SAME_COLOURS = 0.02  # of a scale
_PERCENT = "return `${Number((100 * tick).toPrecision(6))} %`"


@dataclass(frozen=True)
class Look:
    dark: bool
    large: bool

    @property
    def ink(self) -> str:
        return "#e8edf3" if self.dark else "#1c2430"

    @property
    def muted(self) -> str:
        return "#a5b0be" if self.dark else "#566170"

    @property
    def line(self) -> str:
        return "#364150" if self.dark else "#e1e6ec"

    @property
    def card(self) -> str:
        return "#1b222c" if self.dark else "#ffffff"

    def size(self, pixels: float) -> int:
        return round(pixels * (1.35 if self.large else 1))

    def font(self, pixels: float) -> str:
        """Bokeh does not follow the page's size of type."""
        return f"{pixels * (1.4 if self.large else 1.05):.1f}px"

    def colour(self, series: Series) -> str:
        """A side keeps its own, since a river must stay blue."""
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
        for each, low, high in zip(self.ranges, self.extent[::2], self.extent[1::2], strict=True):
            each.update(start=low, end=high)


def extent_of(plot: Plot) -> tuple[float, ...]:
    if isinstance(plot, Map):
        return plot.extent
    x = np.concatenate([series.x for series in plot.series])
    return float(np.nanmin(x)), float(np.nanmax(x))


def structure_of(plot: Plot) -> Hashable:
    """Plots of one structure can be shown by one figure."""
    marks = tuple((each.style, each.colour) for each in plot.series)
    frame = (
        (plot.palette, plot.extent, plot.has_bar, plot.has_y_axis, plot.ticks, plot.log_colours)
        if isinstance(plot, Map)
        else (plot.log_x, plot.log_y)
    )
    return (
        frame,
        plot.percent,
        plot.spatial,
        plot.x_label,
        plot.y_label,
        marks,
        plot.width,
        plot.selects,
        plot.takes,
    )


class Figure:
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
        self._heading, tools = kit.div("ce-heading"), kit.div("ce-tools")
        tools.text = escape(tools_markup(self.model.id, plot))
        # In a Pane a plot is laid out alone, and not whenever any text on the page changes.
        classes = "ce-room ce-touched" if plot.takes else "ce-room"
        room = models.Pane(elements=[self.model], **kit.styled_model(classes))
        self.tile = models.Pane(
            elements=[self._heading, tools, room], **kit.styled_model("ce-tile")
        )

    def _let_select(self, plot: Plot, report: Callable[[Any], None]) -> None:
        def selected(event: Any) -> None:
            if event.final and event.geometry["type"] == "rect":
                report(tuple(event.geometry[end] for end in ("x0", "x1", "y0", "y1")))

        tool = models.BoxSelectTool(
            renderers=[], dimensions="both" if isinstance(plot, Map) else "width"
        )
        self.model.add_tools(tool)
        self.model.toolbar.active_drag = tool
        self.model.on_event("selectiongeometry", selected)

    def _frame(self, plot: Plot, kit: Kit, links: Links | None) -> Any:
        look, is_map = self._look, isinstance(plot, Map)
        logs = (False, False) if isinstance(plot, Map) else (plot.log_x, plot.log_y)
        ranges = [
            models.Range1d(1, 10) if log else models.DataRange1d(range_padding=0.08) for log in logs
        ]
        if links is not None:
            ranges[: len(links.ranges)] = links.ranges
        elif isinstance(plot, Map):
            ranges = [models.Range1d(*plot.extent[:2]), models.Range1d(*plot.extent[2:])]
        scales = [models.LogScale() if log else models.LinearScale() for log in logs]
        model = models.Plot(
            x_range=ranges[0],
            y_range=ranges[1],
            x_scale=scales[0],
            y_scale=scales[1],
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
        bare = is_map and plot.spatial
        self._axes = []
        for k, (side, label, log) in enumerate(
            zip(("below", "left"), (plot.x_label, plot.y_label), logs, strict=True)
        ):
            axis = (models.LogAxis if log else models.LinearAxis)(
                ticker=models.FixedTicker() if log else _ticker(label, plot, k),
                formatter=self._values if k and not is_map else self._numbers,
                axis_label=None if bare else label or None,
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
                axis.update(
                    ticker=models.FixedTicker(ticks=list(labels)), major_label_overrides=labels
                )
            model.add_layout(axis, side)
            self._axes.append(axis)
            if not is_map:
                model.center.append(models.Grid(dimension=k, axis=axis, grid_line_color=look.line))
        if isinstance(plot, Map) and bare:
            self._keep_proportions(model, plot)
        return model

    def _keep_proportions(self, model: Any, plot: Map) -> None:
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
        look, (left, right, bottom, top) = self._look, plot.extent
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
        colour, style, glyphs = self._look.colour(series), series.style, []
        if style == "band":
            glyphs.append(models.VArea(x="x", y1="y", y2="top", fill_color=colour, fill_alpha=0.22))
        if style in ("line", "thick", "faint", "dashed", "dotted", "path"):
            width, dash = (
                self._look.size({"thick": 8, "faint": 1}.get(style, 2)),
                _DASHES.get(style, []),
            )
            glyphs.append(
                models.Line(x="x", y="y", line_color=colour, line_width=width, line_dash=dash)
            )
        if style == "rings":  # the dark rim sets it off on any colour
            ring = partial(models.Scatter, x="x", y="y", size=self._look.size(17), fill_color=None)
            glyphs += [
                ring(line_color="black", line_width=6),
                ring(line_color=colour, line_width=4),
            ]
        if style in ("path", "points", "crosses", "star", "dots", "squares"):
            size = {"path": 4.5, "points": 7, "crosses": 10, "star": 16, "dots": 2.6}.get(style, 11)
            marker = {"star": "star", "crosses": "x", "squares": "square"}.get(style, "circle")
            glyphs.append(
                models.Scatter(
                    x="x",
                    y="y",
                    size=self._look.size(size),
                    marker=marker,
                    fill_color=colour,
                    line_color=colour if style == "crosses" else None,
                    line_width=1.5,
                )
            )
        for glyph in glyphs:
            self.model.add_glyph(source, glyph)

    def _add_cursor(self, plot: Plot, links: Links | None) -> Any:
        look, is_map = self._look, isinstance(plot, Map)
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
        self.model.js_on_event("doubletap", models.CustomJS(code="cb_obj.origin.reset.emit()"))
        sides = "width" if links and not is_map else "both"
        self.model.add_tools(
            models.BoxZoomTool(match_aspect=is_map and plot.spatial, dimensions=sides)
        )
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
        """The labels and sources of the series that are read out."""
        ignored = ("faint", "band", "dotted", "crosses", "rings") + ("star",) * plot.spatial
        return [
            [series.label.partition(",")[0], source]
            for series, source in zip(plot.series, self.sources, strict=True)
            if series.style not in ignored and not isinstance(plot, Map)
        ]

    def _has_nearly(self, low: float, high: float) -> bool:
        """Each change of a colour scale's end colours the whole map again."""
        gaps = self._colours.low - low, self._colours.high - high
        return bool(np.abs(gaps).max() <= _SAME_COLOURS * (high - low))

    def show(self, plot: Plot) -> None:
        """Sends only what differs from the last plot."""
        before, self._shown = self._shown, plot
        self.model.name = plot.title
        logs = (plot.log_x, plot.log_y) if isinstance(plot, Chart) else (False, False)
        for k, series in enumerate(plot.series):
            if before is None or not _same(before.series[k], series):
                y = np.where(series.y > 0, series.y, np.nan) if logs[1] else series.y
                self.sources[k].data = {"x": series.x, "y": y} | (
                    {} if series.top is None else {"top": series.top}
                )
        self._heading.text = escape(heading_markup(plot, self._look.colour))
        if isinstance(plot, Chart) and not plot.log_y:
            self.model.y_range.min_interval = plot.least_span or None
        if isinstance(plot, Map) and self.image is not None:
            if not isinstance(before, Map) or not _equal(before.image, plot.image):
                self.image.data = {"image": [plot.image]}
            low, high = plot.limits
            if before is None or plot.log_colours or not self._has_nearly(low, high):
                self._colours.update(low=low, high=high)
                self._bar_ticks.ticks = log_ticks(low, high) if plot.log_colours else []
        for k, extent in enumerate((self.model.x_range, self.model.y_range)):
            if logs[k]:
                columns = [
                    each
                    for series in plot.series
                    for each in ((series.x,), (series.y, series.top))[k]
                ]
                low, high = _log_range(
                    np.concatenate([each for each in columns if each is not None])
                )
                extent.update(start=low, end=high)
                self._axes[k].ticker.ticks = log_ticks(low, high)


def _ticker(label: str, plot: Plot, axis: int) -> Any:
    if isinstance(plot, Map) and plot.spatial:
        low, high = plot.extent[2 * axis : 2 * axis + 2]
        is_long = axis == 0 and len(f"{max(abs(low), abs(high)):.0f}") > 4  # as in UTM
        return models.BasicTicker(desired_num_ticks=1 if is_long else 3)
    counts = label.startswith(("iteration", "try"))
    return models.BasicTicker(desired_num_ticks=4, min_interval=1 if counts else 0)


def _equal(first: Array | None, second: Array | None) -> bool:
    return first is second or (
        first is not None and second is not None and np.array_equal(first, second)
    )


def _same(first: Series, second: Series) -> bool:
    return _equal(first.x, second.x) and _equal(first.y, second.y) and _equal(first.top, second.top)


def _log_range(values: Array) -> tuple[float, float]:
    """In quarter decades, so that small changes of the data leave the axis alone."""
    powers = np.log10(values[np.isfinite(values) & (values > 0)])
    if not len(powers):
        return 0.01, 1.0
    low, high = np.floor(4 * powers.min() - 0.3) / 4, np.ceil(4 * powers.max() + 0.3) / 4
    return float(10**low), float(10**high)
