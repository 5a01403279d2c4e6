"""A grid of live plots with linked zoom, a linked cursor and clickable points."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import panel as pn
from bokeh import models
from bokeh.core.properties import without_property_validation

from explorer.app.figures import Figure, Links, Look, extent_of, structure_of
from explorer.app.kit import Kit, mark_stale
from explorer.app.overlays import LINKED
from explorer.app.state import TabState
from explorer.plots.marks import dragged_region
from explorer.plots.spec import Map, Plot, is_linked, row_count
from explorer.support.arrays import Array


class PlotGrid:
    """Keeps a figure for as long as the plot in its place keeps its structure."""

    def __init__(
        self,
        state: TabState,
        kit: Kit,
        on_gesture: Callable[[int, str, Array], None] = lambda number, kind, path: None,
        decorate: Callable[[Plot, Figure], None] | None = None,
        on_span: Callable[[float, float], None] | None = None,
    ) -> None:
        """A drag goes to `on_span`, or else chooses the observed region."""
        self._on_span = on_span
        self._state, self._kit, self._on_gesture, self._decorate = state, kit, on_gesture, decorate
        self._model = models.Pane(**kit.styled_model("ce-grid"))
        classes = kit.styled_model("ce-fill ce-wide ce-grid-holder")
        self._holder = models.Column(children=[self._model], styles={"--ce-rows": "1"}, **classes)
        self.pane = pn.pane.Bokeh(self._holder, margin=0)
        self._figures: dict[Hashable, Figure] = {}
        self._links: Links | None = None
        self._cursor = models.CustomJS(code=LINKED)
        self._scene = state.scene
        self._plots: Sequence[Plot] = ()

    @without_property_validation  # it would take a third of the time
    def show(
        self,
        plots: Sequence[Plot],
        columns: int,
        extras: Sequence[Any] = (),
        order: Sequence[int] = (),
        lit: int | None = None,
    ) -> None:
        """`lit` is a column to point out.

        `extras` are Bokeh models that follow the plots. `order` is the plots' on a phone.
        The maps of one row come out equally large, whatever their borders.
        """
        self._plots = plots
        look = Look(self._state.dark, self._state.large)
        extent = next((extent_of(plot) for plot in plots if is_linked(plot)), None)
        if extent is not None and (self._links is None or self._links.extent != extent):
            self._links, self._figures = Links(extent), {}
        if self._links is not None and self._scene != self._state.scene:
            self._links.reset()
        self._scene, figures = self._state.scene, dict[Hashable, Figure]()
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
        rows = row_count(plots, columns) + len(extras) * (
            sum(e.width for e in plots) % columns == 0
        )
        self._holder.styles = {"--ce-columns": self._template(columns), "--ce-rows": str(rows)}

    def _template(self, columns: int) -> str:
        borders = [0] * columns
        if all(each.width == 1 for each in self._plots):
            for number, figure in enumerate(self._figures.values()):
                borders[number % columns] = max(borders[number % columns], figure.borders)
        if not all(borders):
            return f"repeat({columns}, minmax(0, 1fr))"
        frame = f"(100% - {sum(borders)}px - {columns - 1} * .5em) / {columns}"
        return " ".join(f"calc({frame} + {each}px)" for each in borders)

    @property
    def plots(self) -> Sequence[Plot]:
        return self._plots

    def mark_stale(self, stale: bool) -> None:
        mark_stale(self._model, stale)

    def _build(self, number: int, plot: Plot, look: Look) -> Figure:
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
        linked = [
            {
                "label": figure.readout,
                "image": figure.image,
                "curves": figure.curves(plot),
                "axes": [plot.x_label, plot.y_label][: 1 + isinstance(plot, Map)],
                "percent": plot.percent,
                "plot": figure.model.id,
            }
            for plot, figure in zip(self._plots, self._figures.values(), strict=True)
            if is_linked(plot)
        ]
        self._cursor.args = {
            "plots": linked,
            "extent": list(self._links.extent) if self._links else [],
        }

    def _select(self, plot: Plot, corners: tuple[float, float, float, float]) -> None:
        if self._on_span is not None:
            self._on_span(min(corners[:2]), max(corners[:2]))
            return
        self._state.change(region=str(dragged_region(plot, corners, self._state.domain)))
