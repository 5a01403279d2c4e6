"""Every private name of Panel, Bokeh and Tornado that the package uses.

tests/support/test_panel_internals.py fails when one of them goes, and names it.
"""

import socket
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, ClassVar

import panel as pn
import param
from bokeh.core.has_props import HasProps
from bokeh.core.property.descriptors import PropertyDescriptor
from tornado.httpserver import HTTPServer

# In a notebook, the browser sends each change back as if the user had made it. One that arrives
# late would undo their next move. Bokeh marks such changes, and Panel does not heed the mark.
STOP_ECHOES = """<script>
for (const page of Bokeh.documents) for (const root of page.roots()) {
  const send = root._document_changed;
  if (!send || root.heeds_the_mark) continue;
  if (![...page.all_models].some((model) => model.css_classes?.includes?.("ce-root"))) continue;
  root.heeds_the_mark = true;
  root._document_changed = (event) => {
    const own = (event.events ?? [event]).filter((each) => each.sync !== false);
    for (const each of own) send.call(root, each);
  };
}
</script>"""
# Bokeh takes a pointer that has rested for 0.3 s for a press, and would ignore the drag after it.
GO_ON_AFTER_A_PRESS = """
Bokeh.index.find_one(cb_obj.origin).canvas_view.ui_event_bus.ui_gestures.phase = "started";
"""


class Markup(pn.pane.HTML):
    """An HTML pane that sends only its text when that changes."""

    def _update(self, ref: str, model: Any) -> None:
        """Panel would send the style sheets again, and in a notebook from the internet."""
        properties = self._get_properties(model.document)
        model.update(**{key: each for key, each in properties.items() if key != "stylesheets"})


class Noticed(pn.Column):
    """A column that calls `on_render` with each document that it is put on."""

    on_render = param.Callable()
    _rename: ClassVar[Mapping[str, str | None]] = {**pn.Column._rename, "on_render": None}

    def _get_model(self, document: Any, *others: Any, **named: Any) -> Any:  # type: ignore[override]
        self.on_render(document)
        return super()._get_model(document, *others, **named)


class PromptSlider(pn.widgets.FloatSlider):
    """A slider that reports each move at once."""

    _debounce = 1  # Panel waits 50 ms for more moves; here a later move simply supersedes


class RawDropper(pn.widgets.FileDropper):
    """Leaves its chunks to a subclass, where Panel would gather and decode them unchecked."""

    def take_event(self, kind: str, data: dict[str, Any]) -> None:
        raise NotImplementedError

    def _process_event(self, event: Any) -> None:
        self.take_event(event.event_name, event.data)


@cache
def remember_defaults() -> None:
    """Bokeh works out a plain default anew at every look, a third of the cost of a page."""
    compute, is_unstable = PropertyDescriptor._get_default, PropertyDescriptor.has_unstable_default
    plain: dict[tuple[type, str], Any] = {}
    unstable: dict[tuple[type, str], bool] = {}

    def has_unstable_default(self: Any, model: Any) -> bool:
        if (key := (type(model), self.name)) not in unstable:
            unstable[key] = is_unstable(self, model)
        return unstable[key]

    def get_default(self: Any, model: Any) -> Any:
        if model.themed_values():
            return compute(self, model)
        if (key := (type(model), self.name)) in plain:
            return plain[key]
        value = compute(self, model)
        if type(value) in (type(None), bool, int, float, str) and not self.has_unstable_default(
            model
        ):
            plain[key] = value
        return value

    descriptor: Any = PropertyDescriptor
    owner: Any = HasProps
    owner.themed_values = lambda model: model.__dict__.get("__themed_values__")
    overrides: Any = cache(owner._overridden_defaults.__func__)
    owner._overridden_defaults = classmethod(overrides)
    descriptor._get_default, descriptor.has_unstable_default = get_default, has_unstable_default


def collect_garbage_after(seconds: float) -> None:
    """Of quiet. Panel would stop every tab for that a few seconds after one has closed."""
    module: Any = pn.io.document
    module.GC_DEBOUNCE = seconds


def is_being_written(document: Any) -> bool:
    """Whether Panel is sending this document's changes to the browser just now."""
    return document in pn.io.document._WRITE_BLOCK


def before_each_rendering(hook: Callable[[Any, Any], None]) -> None:
    """Has Panel call the hook with each component and its model, before they are shown."""
    if hook not in (hooks := pn.viewable.Viewable._preprocessing_hooks):
        hooks.append(hook)


def send_without_delay(server: Any) -> None:
    """A message is several small writes, which Nagle's algorithm would hold up for 40 ms."""
    for listener in server._http._sockets.values():
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def http_server_for(server: Any, keep_alive: bool) -> HTTPServer:
    """For connections that another process has accepted."""
    return HTTPServer(server._tornado, no_keep_alive=not keep_alive)


def add_route(server: Any, route: tuple[Any, ...]) -> None:
    """Adds a Tornado route to a running server."""
    server._tornado.add_handlers(".*", [route])
