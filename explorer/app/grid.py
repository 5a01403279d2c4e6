"""A grid of live plots with linked zoom, a linked cursor and clickable points."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import nullcontext
from math import ceil
from typing import Any

import numpy as np
import panel as pn
from bokeh import models
from bokeh.core.properties import without_property_validation

from explorer.app.figures import Figure, Links, Look, extent_of, structure_of
from explorer.app.kit import Kit
from explorer.app.state import State
from explorer.plots.spec import Chart, Plot
from explorer.topics.base import Pick

_READ_OUT = """
const {x, y} = cb_obj, away = cb_obj.event_name == "mouseleave";
const short = (value) => String(Number(value.toPrecision(3)));
for (const {label, image, curves} of plots) {
  let parts = [];
  if (image && image.data.image.length) {
    const values = image.data.image[0], [rows, columns] = values.shape;
    const column = Math.floor((x - extent[0]) / (extent[1] - extent[0]) * columns);
    const row = Math.floor((y - extent[2]) / (extent[3] - extent[2]) * rows);
    const value = column >= 0 && column < columns ? values[row * columns + column] : NaN;
    if (Number.isFinite(value)) parts.push(short(value));
  }
  for (const [name, source] of curves) {
    const k = source.data.x.findIndex((each) => each >= x);
    const value = source.data.y[k];
    if (Number.isFinite(value)) parts.push(`${name} ${short(value)}`.trim());
  }
  label.setv({text: parts.join(", "), visible: !away && parts.length > 0});
}
"""


class Grid:
    """Keeps a figure for as long as the plot in its place keeps its structure."""

    def __init__(
        self,
        state: State,
        kit: Kit,
        clickable: bool = False,
        decorate: Callable[[int, Figure], None] | None = None,
    ) -> None:
        self._state, self._kit, self._clickable, self._decorate = state, kit, clickable, decorate
        self._model = models.Pane(**kit.styled_model("ce-grid"))
        holder = models.Column(children=[self._model], **kit.styled_model("ce-fill ce-wide"))
        self.pane = pn.pane.Bokeh(holder, margin=0)
        self._figures: dict[Hashable, Figure] = {}
        self._links: Links | None = None
        self._cursor = models.CustomJS(code=_READ_OUT)
        self._plots: Sequence[Plot] = ()
        self._picks: Mapping[int, Sequence[Pick]] = {}

    @without_property_validation  # it would take a third of the time
    def show(
        self,
        plots: Sequence[Plot],
        columns: int,
        extras: Sequence[Any] = (),
        picks: Mapping[int, Sequence[Pick]] | None = None,
    ) -> None:
        """`extras` are Bokeh models that follow the plots."""
        self._plots, self._picks = plots, picks or {}
        look = Look(self._state.dark, self._state.large)
        extent = next((extent_of(plot) for plot in plots if plot.spatial), None)
        if extent is not None and (self._links is None or self._links.extent != extent):
            self._links, self._figures = Links(extent), {}
        figures: dict[Hashable, Figure] = {}
        for number, plot in enumerate(plots):
            key = number, structure_of(plot), look
            figures[key] = self._figures.get(key) or self._build(number, plot, look)
            figures[key].show(plot)
        self._figures = figures
        children = [*(figure.tile for figure in figures.values()), *extras]
        if children != self._model.elements:
            document = self._model.document
            # Each change of structure makes Bokeh walk the whole page, unless it is frozen.
            with document.models.freeze() if document else nullcontext():
                self._link_cursor()
                self._model.elements = children
        rows = ceil(sum(plot.width for plot in plots) / columns) or 1
        self._model.styles = {"--ce-columns": str(columns), "--ce-rows": str(rows)}

    def mark_stale(self, stale: bool) -> None:
        self._model.css_classes = ["ce-grid", "ce-stale"] if stale else ["ce-grid"]

    def _build(self, number: int, plot: Plot, look: Look) -> Figure:
        on_tap = (lambda x, y: self._pick(number, x, y)) if self._clickable else None
        figure = Figure(plot, self._kit, look, self._links if plot.spatial else None, on_tap)
        if figure.readout is not None:
            # Subscribing through js_on_event keeps every mouse move in the browser.
            for event in ("mousemove", "mouseleave"):
                figure.model.js_on_event(event, self._cursor)
        if self._decorate is not None:
            self._decorate(number, figure)
        return figure

    def _link_cursor(self) -> None:
        linked = [
            {
                "label": figure.readout,
                "image": figure.image,
                "curves": [
                    [series.label, source]
                    for series, source in zip(plot.series, figure.sources, strict=True)
                    if series.style in ("line", "dashed")
                ],
            }
            for plot, figure in zip(self._plots, self._figures.values(), strict=True)
            if figure.readout is not None
        ]
        self._cursor.args = {
            "plots": linked,
            "extent": list(self._links.extent) if self._links else [],
        }

    def _pick(self, number: int, x: float | None, y: float | None) -> None:
        """Loads the settings of the point nearest a click, as distances look on the screen."""
        picks, plot = self._picks.get(number), self._plots[number]
        if not picks or x is None or y is None:
            return
        places = np.array([(x, y), *((pick.x, pick.y) for pick in picks)], float)
        if isinstance(plot, Chart):
            places = np.log(np.maximum(places, 1e-300))
        offsets = (places[1:] - places[0]) / np.maximum(np.ptp(places[1:], axis=0), 0.1)
        chosen = picks[int(np.linalg.norm(offsets, axis=1).argmin())]
        self._state.load(self._state.source, chosen.settings)
