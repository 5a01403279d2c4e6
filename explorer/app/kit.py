"""Small makers of widgets and layouts in the app's style."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.models import InlineStyleSheet
from panel.models import HTML

from explorer.app.host import Host
from explorer.support.panel_internals import Markup

STATIC_FOLDER, STATIC_ROUTE = Path(__file__).parent / "static", "explorer-static"
_CSS = (STATIC_FOLDER / "style.css").read_text(encoding="utf-8")


class Kit:
    """One per tab, since the style sheet is a model of its document."""

    def __init__(self, host: Host) -> None:
        self._deliver, self.is_showing = host.deliver, False
        self._shared_sheet = InlineStyleSheet(css=_CSS)
        # Panel sends a sheet's text once per component, so it gets a link where one can work.
        self._panel_sheet = f"{STATIC_ROUTE}/style.css" if host.served else _CSS

    def styled(self, classes: str = "", stretch: bool = True) -> dict[str, Any]:
        """Arguments for a Panel component."""
        return {
            "stylesheets": [self._panel_sheet],
            "css_classes": classes.split(),
            "margin": 0,
            "sizing_mode": "stretch_width" if stretch else None,
        }

    def styled_model(self, classes: str) -> dict[str, Any]:
        """Arguments for a Bokeh model."""
        return {"stylesheets": [self._shared_sheet], "css_classes": classes.split()}

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Inside, widgets change to show the state, and do not report that as the user's doing."""
        before, self.is_showing = self.is_showing, True
        try:
            yield
        finally:
            self.is_showing = before

    def watch(self, widget: Any, action: Callable[[Any], Any], name: str = "value") -> Any:
        """Calls `action` with each value that the user gives the widget, and returns the widget."""
        widget.param.watch(lambda event: self.act(partial(action, event.new)), name)
        return widget

    def act(self, action: Callable[[], Any]) -> None:
        """Panel's callbacks may not touch Bokeh's models, so actions go the way of results."""
        if not self.is_showing:
            self._deliver(action)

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
        """`markup` is trusted: pass a user's text through `paragraph` or `escape` first."""
        return Markup(markup, disable_math=True, **self.styled(classes, stretch))

    def div(self, classes: str = "") -> HTML:
        """A model whose `text` is escaped markup. Bokeh's Div would be rebuilt at each change."""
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

    def select(
        self, label: str, options: Any, stretch: bool = True, hidden: bool = False, **more: Any
    ) -> Any:
        """A `hidden` label is still read aloud."""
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
    others = [each for each in component.css_classes if each != name]
    component.css_classes = [*others, name] if is_on else others


def mark_stale(component: Any, is_stale: bool) -> None:
    """Dims a component while what it shows does not answer the controls."""
    set_class(component, "ce-stale", is_stale)


def markup_of(text: str) -> str:
    """Escaped, and with each per cent sign kept on its number's line."""
    return escape(text).replace(" %", "&nbsp;%")


def paragraph(text: str, classes: str = "") -> str:
    return f'<p class="{classes}">{markup_of(text)}</p>' if text else ""


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"
