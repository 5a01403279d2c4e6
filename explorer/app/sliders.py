"""Sliders that move evenly on a log scale and show round values."""

from collections.abc import Callable
from math import log2, log10
from typing import Any

import panel as pn
from bokeh.models import CustomJSTickFormatter

from explorer.app.kit import Kit

_WEIGHT_TEXT = """
if (tick > -1.01 && tick < 3) return String(Number((10 ** tick).toPrecision(2)));
return (10 ** tick).toExponential(1).replace(".0e", "e").replace("+", "");
"""
_PLAIN_TEXT = "return String(Number((10 ** tick).toPrecision(2)));"
_MESH_TEXT = 'return "1/" + Math.round(2 ** tick);'
# From value to place, from place to value, the label in JavaScript, and the step.
Scale = tuple[Callable[[float], float], Callable[[float], float], str, float]
_SCALES: dict[str, Scale] = {
    "power": (log10, lambda place: float(f"{10**place:.2g}"), _WEIGHT_TEXT, 0.1),
    "plain": (log10, lambda place: float(f"{10**place:.2g}"), _PLAIN_TEXT, 0.1),
    "mesh": (lambda h: -log2(h), lambda place: 1 / round(2**place), _MESH_TEXT, 0.125),
}


class _PromptSlider(pn.widgets.FloatSlider):
    _debounce = 1  # Panel waits 50 ms for more moves; here a later move simply supersedes


class Slider:
    """Calls `action` when the user moves it, and not when `show` does."""

    def __init__(
        self,
        kit: Kit,
        label: str,
        scale: str,
        ends: tuple[float, float],
        action: Callable[[float], None],
        step: float = 1,
    ) -> None:
        """`scale` is power, plain, mesh, or linear, which alone uses `step`."""
        linear: Scale = (
            float,
            lambda place: round(place, 9),
            "return String(Number(tick.toPrecision(6)));",
            step,
        )
        self._place_of, self._value_at, text, step = _SCALES.get(scale, linear)
        self._kit, self._action = kit, action
        self._pending: Any = None  # the latest move, until it has been acted on
        start, end = sorted(map(self._place_of, ends))
        self.widget: Any = _PromptSlider(
            label=label,
            start=start,
            end=end,
            value=start,
            step=step,
            tooltips=False,
            format=CustomJSTickFormatter(code=text),
            **kit.styled(),
        )
        self.widget.param.watch(self._moved, "value")

    def _moved(self, event: Any) -> None:
        def act() -> None:
            if self._pending is event:  # of a burst, only the last move counts
                self._pending = None
                self._action(self._value_at(event.new))

        if not self._kit.is_showing:
            self._pending = event
            self._kit.act(act)

    def covers(self, value: float) -> bool:
        return bool(self.widget.start <= self._place_of(value) <= self.widget.end)

    def show(self, value: float | None, ends: tuple[float, float] | None = None) -> None:
        """The range grows to hold `value`."""
        widget = self.widget
        start, end = sorted(map(self._place_of, ends)) if ends else (widget.start, widget.end)
        # A handle that already means this value is left alone: the user may be dragging it.
        keep = value is None or self._pending is not None or self._value_at(widget.value) == value
        place = widget.value if keep else self._place_of(value)  # type: ignore[arg-type]
        if value is None:
            place = min(max(place, start), end)
        start, end = min(start, place), max(end, place)
        # The range must hold the value after every single change. Otherwise Bokeh 3.10 clamps
        # the value in the browser, and reports that as a move.
        with self._kit.showing():
            widget.start, widget.end = min(start, widget.start), max(end, widget.end)
            widget.value = place
            widget.start, widget.end = start, end
