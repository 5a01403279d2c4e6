"""Sliders that move evenly on a log scale, each with a box in which its value can be typed."""

import json
from collections.abc import Callable
from functools import partial
from math import ceil, floor, log2, log10
from typing import Any

import panel as pn
from bokeh.models import CustomJSTickFormatter

from explorer.app.form.typed import value_of
from explorer.app.kit import Kit
from explorer.pipeline.plan import Source, rule_for, ruled_parameters
from explorer.pipeline.settings import Settings, real
from explorer.support.errors import InputError
from explorer.support.panel_internals import PromptSlider

NOISE = (1e-6, 0.2)
_CHALLENGE = (1e-13, 1e-2)
_DECADES = 5


def weight_ends(
    source: Source, settings: Settings, name: str, first: float, in_challenge: bool = False
) -> tuple[float, float]:
    """A weight has the user's units, so without a rule its range is centred on the `first` used."""
    if in_challenge:
        return _CHALLENGE
    if (rule := rule_for(source, settings)) is not None and name in ruled_parameters(
        source, settings
    ):
        low, high = (log10(rule.at(noise, 1)[name]) for noise in (1e-5, NOISE[1]))
        return 10.0 ** min(floor(low), -12), 10.0 ** max(ceil(high), -2)
    return 10.0 ** (round(log10(first)) - _DECADES), 10.0 ** (round(log10(first)) + _DECADES)


# Bokeh gives the handle no name for a screen reader, and this is the only script that it runs.
_NAME_THE_HANDLE = """
if (!this.named) setTimeout(() => {{
  for (const view of Bokeh.index.all_views()) {{
    const handle = view.model.title == {label} && view.shadow_el?.querySelector("[role=slider]");
    if (handle) handle.setAttribute("aria-label", {label}), this.named = true;
  }}
}});
return "";
"""


def _power_text(value: float) -> str:
    mantissa, power = f"{value:.1e}".split("e")
    plain = value == 0 or 0.1 <= value < 1000
    return f"{float(f'{value:.2g}'):g}" if plain else f"{mantissa.removesuffix('.0')}e{int(power)}"


def _power_at(place: float) -> float:
    return float(f"{10**place:.2g}")


def _log(value: float) -> float:
    return log10(max(value, 1e-300))


# From value to place, from place to value, from value to text, and the step.
Scale = tuple[Callable[[float], float], Callable[[float], float], Callable[[float], str], float]
_SCALES: dict[str, Scale] = {
    "power": (_log, _power_at, _power_text, 0.1),
    "plain": (_log, _power_at, "{:.3g}".format, 0.1),
    "fine": (_log, lambda at: float(f"{10**at:.4g}"), "{:.4g}".format, 0.005),
    "mesh": (lambda h: -log2(h), lambda at: 1 / round(2**at), lambda h: f"1/{1 / h:.0f}", 0.125),
}


class Slider:
    """Calls `action` when the user moves it or types a value, and not when `show` does."""

    def __init__(
        self,
        kit: Kit,
        label: str,
        scale: str,
        ends: tuple[float, float],
        action: Callable[[float], None],
        step: float = 1,
        typed: Callable[[str], None] | None = None,
    ) -> None:
        """`scale` is power, plain, fine, mesh, or linear, which alone uses `step`.

        `typed` takes any text. Without it, a typed number is held within the ends.
        """
        linear: Scale = (float, lambda place: round(place, 9), "{:.10g}".format, step)
        self._place_of, self._value_at, self._text_of, step = _SCALES.get(scale, linear)
        self._kit, self._action = kit, action
        self._pending: Any = None  # the latest move, until it has been acted on
        self._type = typed or self._typed
        start, end = sorted(map(self._place_of, ends))
        self.widget: Any = PromptSlider(
            label=label,
            start=start,
            end=end,
            value=start,
            step=step,
            tooltips=False,
            format=CustomJSTickFormatter(code=_NAME_THE_HANDLE.format(label=json.dumps(label))),
            **kit.styled(),
        )
        self.widget.param.watch(self._moved, "value")
        self.box = pn.widgets.TextInput(
            label=f"Type {label}", **kit.styled("ce-value ce-unlabelled")
        )
        self.box.param.watch(self._entered, "value")
        self.layout = kit.column("ce-slider", self.widget, self.box)

    def _moved(self, event: Any) -> None:
        def act() -> None:
            if self._pending is event:  # of a burst, only the last move counts
                self._pending = None
                self._action(self._value_at(event.new))

        if not self._kit.is_showing:
            self._pending = event
            self._kit.act(act)

    def _entered(self, event: Any) -> None:
        self._kit.act(partial(self._type, event.new))

    def _typed(self, text: str) -> None:
        try:
            place = min(
                max(self._place_of(real(value_of(text))), self.widget.start), self.widget.end
            )
        except (TypeError, ValueError, ZeroDivisionError, InputError):
            place = self.widget.value
        self._action(self._value_at(place if place == place else self.widget.value))

    def show(self, value: float | None, ends: tuple[float, float] | None = None) -> None:
        """A value beyond the ends leaves the handle at one of them."""
        widget = self.widget
        start, end = sorted(map(self._place_of, ends)) if ends else (widget.start, widget.end)
        # A handle that already means this value is left alone: the user may be dragging it.
        keep = value is None or self._pending is not None or self._value_at(widget.value) == value
        place = min(max(widget.value if keep else self._place_of(value), start), end)  # type: ignore[arg-type]
        # The range must hold the value after every single change. Otherwise Bokeh 3.10 clamps
        # the value in the browser, and reports that as a move.
        with self._kit.showing():
            widget.start, widget.end = min(start, widget.start), max(end, widget.end)
            widget.value = place
            widget.start, widget.end = start, end
            self.box.value = self.box.value if value is None else self._text_of(value)
