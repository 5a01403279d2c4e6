"""Parcels of bytes for the browser. A batch waits for the last, which it would overwrite."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, Spacer

Deliver = Callable[[Callable[[], None]], None]  # as a Host's

_OPEN_EACH = """
const parcels = cb_obj.data;
const open = async (label, content) => {
  CODE
};
(async () => {
  for (let k = 0; k < parcels.label.length; k++) {
    await open(parcels.label[k], parcels.content[k]).catch(console.warn);
  }
  if (parcels.label.length) receipt.tags = [parcels.number[0]];
})();
"""


class Outbox:
    """`code` is JavaScript about a parcel's `label` and `content`. Put `model` on the page."""

    def __init__(self, deliver: Deliver, code: str, is_open: bool = True, **arguments: Any) -> None:
        self._waiting: list[tuple[str, bytes]] = []
        self._is_open = is_open
        self._sent = 0
        self._parcels = ColumnDataSource({"label": [], "content": [], "number": []})
        self.model = Spacer(width=0, height=0, visible=False)
        script = CustomJS(
            args={"receipt": self.model, **arguments}, code=_OPEN_EACH.replace("CODE", code)
        )
        self._parcels.js_on_change("data", script)
        self.model.js_on_change("name", CustomJS(args={"parcels": self._parcels}, code=""))
        self.model.on_change("tags", lambda attr, old, new: deliver(self.open))

    def send(self, label: str, content: bytes = b"") -> None:
        self._waiting.append((label, content))
        if self._is_open:
            self.open()

    def open(self) -> None:
        """The browser is ready for more."""
        batch, self._waiting = self._waiting, []
        self._is_open = not batch
        if batch:
            self._sent += 1
            self._parcels.data = {
                "label": [label for label, _ in batch],
                "content": [np.frombuffer(content, np.uint8) for _, content in batch],
                "number": [self._sent] * len(batch),
            }
