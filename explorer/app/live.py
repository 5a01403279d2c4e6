"""Parts for a layout of one's own: a plot that follows the result, and a widget for a setting."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
import panel as pn
import param

from explorer.app.inquiry import Inquiry
from explorer.app.kit import paragraph, scale_of
from explorer.app.origin import Origin
from explorer.app.state import TabState
from explorer.export.pages import table
from explorer.plots.interactive import arranged, element
from explorer.plots.spec import Plot, structure_of, with_the_crime_named
from explorer.plots.topics import SINGLE_PLOTS, TOPICS, check_view, frame_of
from explorer.plots.topics.base import Frame
from explorer.readers.typed import value_of
from explorer.support.errors import InputError

_WATCHED = ("result", "solving", "cut", "experiment", "answers", "seeds", "pinned")


class LivePlot:
    """The plots of one name as HoloViews objects in a `layout`, above their caption.

    A figure stays, with its zoom, for as long as its plot keeps its structure.
    """

    def __init__(self, state: TabState, name: str, options: Sequence[Any]) -> None:
        check_view(name)
        self._state = state
        self._name = name
        self._options = options
        self._inquiry: Inquiry | None = None
        if name not in SINGLE_PLOTS:
            self._inquiry = Inquiry(state, state.new_lane(), state.new_session(), self._draw)
        self._frame: Frame | None = None
        self._structure: object = None
        self._pipes: list[Any] = []
        self._drawn: object = None
        self.origin: Origin | None = None
        self._pane = pn.pane.HoloViews()
        self._words = pn.pane.HTML(disable_math=True, margin=(0, 10))
        self.layout = pn.Column(self._pane, self._words)
        state.keep_up(self._refresh, *_WATCHED)

    @property
    def is_awaited(self) -> bool:
        """Whether its frames are still coming, and will not take as long as a study's."""
        inquiry = self._inquiry
        return inquiry is not None and inquiry.is_running and not TOPICS[self._name].on_demand

    def _refresh(self) -> None:
        if self._inquiry is not None:
            self._inquiry.follow(self._name)
        self._draw()

    def _draw(self) -> None:
        state = self._state
        if self._inquiry is not None:
            frame = self._inquiry.frame or Frame([], text=self._inquiry.remark)
            self.origin = self._inquiry.origin
            self._show(frame)
        elif state.current and (state.result, state.origin_of()) != self._drawn:
            self.origin = state.origin_of()
            self._drawn = state.result, self.origin
            try:
                self._show(frame_of(self._name, state.context()))
            except InputError as error:
                self._show(Frame([], text=str(error)))
        is_stale = self.origin is not None and state.is_stale(self.origin)
        self.layout.styles = self.layout.styles | {"opacity": "0.5" if is_stale else "1"}

    def _show(self, frame: Frame) -> None:
        if frame is self._frame:
            return
        self._frame = frame
        rows = table(frame.rows[0], frame.rows[1:]) if frame.rows else ""
        caption = self.origin.caption if self.origin else ""
        self._words.object = paragraph(frame.text) + rows + f"<small>{paragraph(caption)}</small>"
        plots = with_the_crime_named(
            frame.plots, self.origin is not None and self.origin.is_a_crime
        )
        names = [(each.title, *(series.label for series in each.series)) for each in plots]
        structure = [*map(structure_of, plots)], names, self._state.scene
        if structure == self._structure:
            for pipe, plot in zip(self._pipes, plots, strict=True):
                pipe.send(plot)
            return
        self._structure = structure
        self._pipes = [hv.streams.Pipe(each) for each in plots]
        draw = partial(self._element, len(plots) == 1)
        figures = [hv.DynamicMap(draw, streams=[each]) for each in self._pipes]
        self._pane.object = arranged(figures, plots, frame.columns) if plots else None

    def _element(self, is_alone: bool, data: Plot) -> Any:
        drawn = element(data, is_alone)
        return drawn.opts(*self._options) if self._options else drawn


class SettingWidget(pn.widgets.CompositeWidget):
    """What `pn.Param` makes of a number that may be None, or may span many decades.

    It is a slider beside a box, which takes any value of the setting. An empty box stands for None.
    """

    value = param.Parameter()
    start = param.Number()
    end = param.Number()
    step = param.Number(1)

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        is_logarithmic = 0 < 10 * self.start <= self.end
        scale = "plain" if is_logarithmic else "linear"
        self._place_of, self._value_at, _, step = scale_of(scale, self.step)
        ends = {"start": self._place_of(self.start), "end": self._place_of(self.end)}
        shared: dict[str, Any] = {"margin": (5, 5), "align": "end"}
        self._slider = pn.widgets.FloatSlider(
            label=self.label,
            value=ends["start"],
            step=step,
            show_value=False,
            width=190,
            **ends,
            **shared,
        )
        self._box = pn.widgets.TextInput(placeholder="default", width=90, **shared)
        self._is_showing = False
        self._slider.param.watch(lambda event: self._take(self._value_at(event.new)), "value")
        self._box.param.watch(lambda event: self._take(value_of(event.new)), "value")
        self._composite[:] = [self._slider, self._box]
        self._show()

    def _take(self, value: Any) -> None:
        if not self._is_showing:
            is_whole = isinstance(value, float) and self.step == 1 and value.is_integer()
            self.value = int(value) if is_whole else value

    @param.depends("value", watch=True)
    def _show(self) -> None:
        value = self.value
        is_number = isinstance(value, int | float)
        self._is_showing = True
        self._box.value = (
            f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
        )
        if is_number and self._value_at(self._slider.value) != value:
            self._slider.value = min(
                max(self._place_of(value), self._slider.start), self._slider.end
            )
        self._is_showing = False
