"""Makers of widgets and layouts in the app's style, and a slider with a box for its value."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from html import escape
from math import log2, log10
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.models import CustomJSTickFormatter, InlineStyleSheet
from panel.models import HTML

from explorer.app.host import Host
from explorer.app.origin import Origin
from explorer.readers.typed import value_of
from explorer.support.errors import InputError
from explorer.support.panel_internals import Markup, PromptSlider
from explorer.support.typed import real

STATIC_FOLDER, STATIC_ROUTE = Path(__file__).parent / "static", "explorer-static"
_CSS = (STATIC_FOLDER / "style.css").read_text(encoding="utf-8")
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
# From value to place, from place to value, from value to text, and the step.
Scale = tuple[Callable[[float], float], Callable[[float], float], Callable[[float], str], float]


class Kit:
    """Makes widgets that carry the app's style sheet, and passes on what the user does to them.

    Each tab has its own, since the style sheet is a model of the tab's document. `classes` are CSS
    classes, parted by spaces.
    """

    def __init__(self, host: Host, is_stale: Callable[[Origin], bool] = lambda _: False) -> None:
        self._deliver = host.deliver
        self._is_stale = is_stale
        self._origins: dict[Any, Origin | None] = {}
        self.is_showing = False
        self._shared_sheet = InlineStyleSheet(css=_CSS)
        # Panel sends a sheet's text once per component, so it gets a link where one can work.
        self._panel_sheet = f"{STATIC_ROUTE}/style.css" if host.served else _CSS

    def styled(self, classes: str = "", stretch: bool = True) -> dict[str, Any]:
        """Returns the arguments that give a Panel component the app's style."""
        return {
            "stylesheets": [self._panel_sheet],
            "css_classes": classes.split(),
            "margin": 0,
            "sizing_mode": "stretch_width" if stretch else None,
        }

    def styled_model(self, classes: str) -> dict[str, Any]:
        """Returns the arguments that give a Bokeh model the app's style."""
        return {"stylesheets": [self._shared_sheet], "css_classes": classes.split()}

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Inside, widgets change to show the state, and do not report that as the user's doing."""
        before = self.is_showing
        self.is_showing = True
        try:
            yield
        finally:
            self.is_showing = before

    def watch(self, widget: Any, action: Callable[[Any], Any], name: str = "value") -> Any:
        """Calls `action` with each value that the user gives the widget, and returns the widget."""
        widget.param.watch(lambda event: self.act(partial(action, event.new)), name)
        return widget

    def act(self, action: Callable[[], Any]) -> None:
        """Runs a user's action on the interface's thread, unless a widget only shows the state.

        Panel's callbacks may not touch Bokeh's models, so actions take the same way as results.
        """
        if not self.is_showing:
            self._deliver(action)

    def stamp(self, component: Any, origin: Origin | None) -> None:
        """Notes what a component shows, so that it is dimmed whenever the controls differ."""
        self._origins[component] = origin
        set_class(component, "ce-stale", origin is not None and self._is_stale(origin))

    def dim_the_stale(self) -> None:
        """Holds all that is stamped against the controls again."""
        for component, origin in self._origins.items():
            self.stamp(component, origin)

    def column(self, classes: str, *children: Any) -> pn.Column:
        column = pn.Column(*children, **self.styled(classes))
        # Panel shows a column that is hidden before it is first drawn.
        column.param.watch(lambda event: set_class(column, "ce-hidden", not event.new), "visible")
        return column

    def row(self, classes: str, *children: Any) -> pn.Row:
        return pn.Row(*children, **self.styled(classes))

    def pair(self, *children: Any) -> pn.Row:
        """Returns a row whose children share its width equally."""
        return self.row("ce-pair", *children)

    def card(self, classes: str, *children: Any) -> pn.Column:
        """Returns a framed column with room between its children."""
        return self.column(f"ce-card ce-stack {classes}", *children)

    def html(self, markup: str = "", classes: str = "", stretch: bool = True) -> Any:
        """Returns a pane of trusted markup. Pass a user's text through `paragraph` or `escape`."""
        return Markup(markup, disable_math=True, **self.styled(classes, stretch))

    def div(self, classes: str = "") -> HTML:
        """Returns a model whose `text` is escaped markup. Bokeh's Div is rebuilt at each change."""
        return HTML(run_scripts=False, disable_math=True, margin=0, **self.styled_model(classes))

    def heading(self, text: str) -> Any:
        return self.html(heading(text))

    def help(self, text: str) -> Any:
        return self.html(paragraph(text, "help"))

    def button(
        self, label: str, action: Callable[[], Any], primary: bool = False, stretch: bool = False
    ) -> Any:
        button = pn.widgets.Button(
            label=label, color="primary" if primary else "default", **self.styled("", stretch)
        )
        button.on_click(lambda _: self.act(action))
        return button

    def pictured(
        self, label: str, action: Callable[[], Any], picture: str = "", is_small: bool = False
    ) -> Any:
        """Returns a button with a CSS image above its label, or with a small one beside it."""
        button = self.button(label, action, stretch=True)
        button.css_classes = ["ce-pictured", *["ce-current"] * is_small]
        button.styles = {"--picture": picture}
        return button

    def select(
        self, label: str, options: Any, stretch: bool = True, hidden: bool = False, **more: Any
    ) -> Any:
        """Returns a drop-down list. A `hidden` label is still read aloud."""
        classes = "ce-fit " * (not stretch) + "ce-unlabelled" * hidden
        return pn.widgets.Select(
            label=label, options=options, width=None, **more, **self.styled(classes, stretch)
        )

    def tabs(self, options: Any, classes: str) -> Any:
        return pn.widgets.RadioButtonGroup(options=options, **self.styled(classes, False))

    def text_input(self, label: str, value: str = "", placeholder: str = "") -> Any:
        return pn.widgets.TextInput(
            label=label, value=value, placeholder=placeholder, **self.styled()
        )


def set_class(component: Any, name: str, is_on: bool) -> None:
    """Gives the component that CSS class, or takes it away."""
    if is_on != (name in component.css_classes):
        others = [each for each in component.css_classes if each != name]
        component.css_classes = [*others, name] if is_on else others


def markup_of(text: str) -> str:
    """Escapes the text, and keeps each per cent sign on its number's line."""
    return escape(text).replace(" %", "&nbsp;%")


def paragraph(text: str, classes: str = "") -> str:
    """Returns the text as an escaped HTML paragraph, or nothing if it is empty."""
    return f'<p class="{classes}">{markup_of(text)}</p>' if text else ""


def heading(text: str) -> str:
    """Returns the text as an escaped HTML heading."""
    return f"<h2>{escape(text)}</h2>"


def _power_text(value: float) -> str:
    """Writes a number with two digits, as in 0.25 or 3.2e-5."""
    mantissa, power = f"{value:.1e}".split("e")
    plain = value == 0 or 0.1 <= value < 1000
    return f"{float(f'{value:.2g}'):g}" if plain else f"{mantissa.removesuffix('.0')}e{int(power)}"


def _power_at(place: float) -> float:
    return float(f"{10**place:.2g}")


def _log(value: float) -> float:
    return log10(max(value, 1e-300))


_SCALES: dict[str, Scale] = {
    "power": (_log, _power_at, _power_text, 0.1),
    "plain": (_log, _power_at, "{:.3g}".format, 0.1),
    "fine": (_log, lambda at: float(f"{10**at:.4g}"), "{:.4g}".format, 0.005),
    "mesh": (lambda h: -log2(h), lambda at: 1 / round(2**at), lambda h: f"1/{1 / h:.0f}", 0.125),
}


def scale_of(name: str, step: float) -> Scale:
    """Returns the scale of that name. Only a linear one uses the `step`."""
    return _SCALES.get(name, (float, lambda place: round(place, 9), "{:.10g}".format, step))


class Slider:
    """A slider on a linear or logarithmic scale, with a box in which its value can be typed.

    It calls `action` when the user moves it or types a value, and not when `show` does. `scale` is
    power, plain, fine, mesh, or linear, which alone uses `step`. `typed` takes any text from the
    box; without it, a typed number is held within the ends.
    """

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
        self._place_of, self._value_at, self._text_of, step = scale_of(scale, step)
        self._kit = kit
        self._action = action
        self._pending: Any = None  # the latest move, until it has been acted on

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
        self._text = ""  # of the last value that was shown
        self.box = kit.watch(
            kit.text_input(f"Type {label}"), partial(self._enter, typed or self._typed)
        )
        self.box.css_classes = ["ce-value", "ce-unlabelled"]
        self.layout = kit.column("ce-slider", self.widget, self.box)

    def _moved(self, event: Any) -> None:
        """Acts on a move of the handle, unless a later move overtakes it."""

        def act() -> None:
            if self._pending is event:  # of a burst, only the last move counts
                self._pending = None
                self._action(self._value_at(event.new))

        if not self._kit.is_showing:
            self._pending = event
            self._kit.act(act)

    def _enter(self, take: Callable[[str], None], text: str) -> None:
        """Hands typed text on. The box then shows the value that holds, also after a refusal."""
        take(text)
        with self._kit.showing():
            self.box.value = self._text

    def _typed(self, text: str) -> None:
        """Acts on a typed number. Other text brings back the slider's value."""
        try:
            place = self._place_of(real(value_of(text)))
            place = min(max(place, self.widget.start), self.widget.end)
        except (TypeError, ValueError, ZeroDivisionError, InputError):
            place = self.widget.value
        self._action(self._value_at(place if place == place else self.widget.value))

    def show(self, value: float | None, ends: tuple[float, float] | None = None) -> None:
        """Shows that value, between any new ends. One beyond them leaves the handle at an end."""
        widget = self.widget
        start, end = sorted(map(self._place_of, ends)) if ends else (widget.start, widget.end)
        # A handle that already means this value is left alone: the user may be dragging it.
        keep = value is None or self._pending is not None or self._value_at(widget.value) == value
        place = min(max(widget.value if keep else self._place_of(value), start), end)  # type: ignore[arg-type]
        # The range must hold the value after every single change. Otherwise Bokeh 3.10 clamps
        # the value in the browser, and reports that as a move.
        with self._kit.showing():
            if (start, end, place) != (widget.start, widget.end, widget.value):
                widget.start, widget.end = min(start, widget.start), max(end, widget.end)
                widget.value = place
                widget.start, widget.end = start, end
            self.box.value = self._text = self._text if value is None else self._text_of(value)
