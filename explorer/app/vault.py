"""Bytes that outlast a reload. A served page keeps them in the visitor's own browser."""

import base64
import binascii
import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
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
Found = Callable[[dict[str, bytes]], None]
_ORDERS, _BROWSER_STORE, _TAB_STORE = (
    (Path(__file__).parent / "static" / f"{name}.js").read_text(encoding="utf-8")
    for name in ("vault", "browser_store", "tab_store")
)
_UNKEPT = (
    "so a reload would lose your latest files and entries. You can go on working. "
    "To keep them, download the form as it is, or export your result."
)
_FAILURES = {
    "full": f"This browser's storage is full, {_UNKEPT}",
    "refused": f"This browser refuses to store anything for this page, {_UNKEPT}",
    "uncleared": "This browser's storage could not be cleared. Delete this site's data in the "
    "browser's settings.",
}


class Outbox:
    """Sends parcels of bytes to the browser, and the next batch only once the last is opened.

    `code` is JavaScript that acts on a parcel's `label` and `content`, and may use the `arguments`.
    Put `model` on the page.
    """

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
        """Sends a parcel now, or as soon as the browser is ready."""
        self._waiting.append((label, content))
        if self._is_open:
            self.open()

    def open(self) -> None:
        """Sends all that is waiting, now that the browser is ready for more."""
        batch = self._waiting
        self._waiting = []
        self._is_open = not batch
        if batch:
            self._sent += 1
            self._parcels.data = {
                "label": [label for label, _ in batch],
                "content": [np.frombuffer(content, np.uint8) for _, content in batch],
                "number": [self._sent] * len(batch),
            }


class Vault:
    """A store of bytes by key. This one keeps them in memory, which serves a notebook."""

    pane: Any = None  # to be put on the page
    lasting = "until you close this page"

    def __init__(self) -> None:
        self._records: dict[str, bytes] = {}

    def put(self, key: str, content: bytes) -> None:
        self._records[key] = content

    def pin(self, keys: Sequence[str]) -> None:
        """Notes that these keys are in use, so that others go first if room is short."""

    def fetch(self, keys: Sequence[str], then: Found) -> None:
        """Hands `then` the contents of those keys that are there."""
        then({key: self._records[key] for key in keys if key in self._records})

    def clear(self) -> None:
        self._records.clear()


class BrowserVault(Vault):
    """A vault in the visitor's own browser, so that the server keeps no data.

    What comes back is a visitor's input like any other, of at most `most_bytes` at a time. On a
    server that `is_shared`, others may use the browser next, so all is kept for this tab and this
    `login` only.
    """

    def __init__(self, deliver: Deliver, most_bytes: int, is_shared: bool, login: str) -> None:

        self.lasting = (
            "in this tab until you close it" if is_shared else "in this browser until you clear it"
        )
        self.on_failure: Callable[[str], None] = lambda sentence: None
        self._most_bytes = most_bytes
        self._asked: dict[int, tuple[Sequence[str], Found, dict[str, list[bytes]]]] = {}
        self._count = 0
        inbox = Spacer(width=0, height=0, visible=False)
        inbox.on_change("tags", lambda attr, old, new: deliver(partial(self._receive, new)))
        script = (_TAB_STORE if is_shared else _BROWSER_STORE) + _ORDERS
        self._outbox = Outbox(deliver, script, is_open=False, inbox=inbox, login=login)
        # An empty order opens the store, which drops what the last visitor left on a shared server,
        # and elsewhere renews this tab's pins.
        self._outbox.send("{}")
        ready = CustomJS(args={"receipt": self._outbox.model}, code="receipt.tags = [0]")
        pn.state.curdoc.js_on_event("document_ready", ready)
        self.pane = pn.pane.Bokeh(self._outbox.model, margin=0)

    def put(self, key: str, content: bytes) -> None:
        self._outbox.send(json.dumps({"put": key}), content)

    def pin(self, keys: Sequence[str]) -> None:
        self._outbox.send(json.dumps({"pin": [*keys]}))

    def fetch(self, keys: Sequence[str], then: Found) -> None:
        self._count += 1
        self._asked[self._count] = keys, then, {}
        self._outbox.send(json.dumps({"fetch": [*keys], "number": self._count}))

    def clear(self) -> None:
        self._outbox.send(json.dumps({"clear": True}))

    def _receive(self, message: list[Any]) -> None:
        """Takes one message from the browser.

        An answer comes in pieces [number, key, offset, base 64], and ends with [number]. A failure
        comes as [its name, the time].
        """
        if message and str(message[0]) in _FAILURES:
            self.on_failure(_FAILURES[message[0]])
        if not (message and isinstance(message[0], int) and message[0] in self._asked):
            return
        keys, then, pieces = self._asked[message[0]]
        if len(message) == 1:
            del self._asked[message[0]]
            then({key: b"".join(each) for key, each in pieces.items()})
        elif len(message) == 4 and message[1] in keys:
            try:
                pieces.setdefault(message[1], []).append(base64.b64decode(message[3]))
            except (binascii.Error, TypeError, ValueError):
                pieces.clear()
            if sum(len(piece) for each in pieces.values() for piece in each) > self._most_bytes:
                self._asked[message[0]] = (), then, {}
