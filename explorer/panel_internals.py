"""Every private name of Panel and Tornado that the package uses.

tests/test_panel_internals.py fails when one of them goes, and names it.
"""

import socket
from collections.abc import Callable
from typing import Any

import panel as pn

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


class Markup(pn.pane.HTML):
    def _update(self, ref: str, model: Any) -> None:
        """Panel would send the style sheets again, and in a notebook from the internet."""
        properties = self._get_properties(model.document)
        model.update(**{key: each for key, each in properties.items() if key != "stylesheets"})


class PromptSlider(pn.widgets.FloatSlider):
    _debounce = 1  # Panel waits 50 ms for more moves; here a later move simply supersedes


class RawDropper(pn.widgets.FileDropper):
    """Leaves its chunks to a subclass, where Panel would gather and decode them unchecked."""

    def take_event(self, kind: str, data: dict[str, Any]) -> None:
        raise NotImplementedError

    def _process_event(self, event: Any) -> None:
        self.take_event(event.event_name, event.data)


def is_being_written(document: Any) -> bool:
    return document in pn.io.document._WRITE_BLOCK


def before_each_rendering(hook: Callable[[Any, Any], None]) -> None:
    if hook not in (hooks := pn.viewable.Viewable._preprocessing_hooks):
        hooks.append(hook)


def send_without_delay(server: Any) -> None:
    """A message is several small writes, which Nagle's algorithm would hold up for 40 ms."""
    for listener in server._http._sockets.values():
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def add_route(server: Any, route: tuple[Any, ...]) -> None:
    server._tornado.add_handlers(".*", [route])
