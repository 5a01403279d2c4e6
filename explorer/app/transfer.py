"""Files to and from the browser. No path that a visitor names is ever opened."""

from collections.abc import Callable
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource, CustomJS, Spacer

from explorer.app.kit import Kit, paragraph
from explorer.app.scheduler import Work
from explorer.app.state import State
from explorer.support.files import Upload
from explorer.support.panel_internals import RawDropper

_SAVE = """
if (cb_obj.data.content.length == 0) return;
const link = document.createElement("a");
link.href = URL.createObjectURL(new Blob([cb_obj.data.content[0]]));
link.download = cb_obj.data.name[0];
link.click();
setTimeout(() => URL.revokeObjectURL(link.href), 60000);
"""
# FilePond sends two files at a time and takes over a second for each, however small.
_ALL_AT_ONCE = """<script>
window.FilePond?.setOptions({
  maxParallelUploads: 1000, itemInsertInterval: 0, onaddfile: () => window.hasDroppedFiles = true,
});
</script>"""


class Errands:
    """Reads and writes files off the interface's thread, and says how it went."""

    def __init__(self, state: State, kit: Kit) -> None:
        self._state, self._kit = state, kit
        self._message = kit.html("", "errand-message")
        self._outbox = ColumnDataSource({"content": [], "name": [], "number": []})
        self._outbox.js_on_change("data", CustomJS(code=_SAVE))
        self._sent = 0
        carrier = Spacer(width=0, height=0)
        carrier.js_on_change("tags", CustomJS(args={"outbox": self._outbox}, code=""))
        unseen = pn.pane.Bokeh(carrier, margin=0), kit.html(_ALL_AT_ONCE, "ce-hidden")
        self.layout = kit.column("ce-fit", self._message, *unseen)

    def say(self, text: str, bad: bool = False) -> None:
        self._message.object = paragraph(text, "note" if bad else "")

    def run(self, task: Callable[[], Any], then: Callable[[Any], None], delay: float = 0) -> None:
        def work() -> Work:
            yield (task(),)

        def done(outcome: tuple[Any]) -> None:
            self.say("")
            then(outcome[0])

        self.say("Working …")
        self._state.errand_lane.submit(work(), done, partial(self.say, bad=True), delay=delay)

    def download(self, name: str, make: Callable[[], bytes]) -> None:
        def send(content: bytes) -> None:
            self._sent += 1
            parcel = [np.frombuffer(content, np.uint8)]
            self._outbox.data = {"content": parcel, "name": [name], "number": [self._sent]}

        self.run(make, send)

    def dropper(self, classes: str, receive: Callable[[list[Upload]], Any], most: int = 1) -> Any:
        """`receive` gets the files that it holds, whenever one is added or removed."""
        limit = self._state.policy.upload_bytes
        dropper = _Dropper(
            multiple=most > 1,
            max_files=most,
            max_file_size=f"{limit // 1000}KB",
            chunk_size=2_000_000,
            previews=[],
            layout="compact",
            **self._kit.styled(f"ce-drop {classes}"),
        )
        dropper.connect(
            limit,
            most,
            lambda files: self._kit.act(partial(receive, files)),
            partial(self.say, bad=True),
        )
        return dropper


class _Dropper(RawDropper):
    """Checks the size on the server as chunks arrive, and hands on the bytes undecoded."""

    def connect(
        self,
        limit: int,
        most: int,
        receive: Callable[[list[Upload]], Any],
        refuse: Callable[[str], None],
    ) -> None:
        self._limit, self._most, self._receive, self._refuse = limit, most, receive, refuse
        self._files: dict[str, Upload] = {}
        self._chunks: dict[str, list[bytes]] = {}

    def take_event(self, kind: str, data: dict[str, Any]) -> None:
        name, buffers = str(data["name"]), self._chunks
        if kind == "delete_event":
            buffers.pop(name, None)
            if self._files.pop(name, None) is not None:
                self._receive(list(self._files.values()))
            return
        if data["chunk"] == 1:
            buffers[name] = []
        if name not in buffers:
            return
        buffers[name].append(bytes(data["data"]))
        others = [len(each.content) for key, each in self._files.items() if key != name]
        held = sum(others) * (self._most > 1) + sum(
            len(c) for each in buffers.values() for c in each
        )
        if len(buffers) > self._most or held > self._limit:
            buffers.clear()
            self._refuse(
                f"{name} is over this server's limit of {self._limit / 1e6:g} MB for all files. "
                "Thin it out, or remove others."
            )
        elif data["chunk"] >= data["total_chunks"]:
            self._files.pop(name, None)
            self._files[name] = Upload(PureWindowsPath(name).name, b"".join(buffers.pop(name)))
            self._files = dict(list(self._files.items())[-self._most :])
            self._receive(list(self._files.values()))
