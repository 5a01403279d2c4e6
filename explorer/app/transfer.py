"""Files to and from the browser. No path that a visitor names is ever opened."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

import panel as pn

from explorer.app.form.experiment import clear_roles
from explorer.app.form.snapshot import FORM, members_of
from explorer.app.kit import Kit, paragraph
from explorer.app.scheduler import Lane
from explorer.app.state import TabState
from explorer.app.vault import Outbox
from explorer.pipeline.problem import is_problem_file
from explorer.readers.meshes import is_mesh_file
from explorer.readers.tables.files import read_table
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.panel_internals import RawDropper

SURVEY, PROBLEM, EXPORT, LEARN = "survey", "problem", "export", "learn"
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")
_A_STEP = re.compile(rb"^\s*\[\[\s*step\s*\]\]", re.MULTILINE)
_MOST_AT_ONCE = 100
_SAVE = """
const link = document.createElement("a");
link.href = URL.createObjectURL(new Blob([content]));
link.download = label;
link.click();
setTimeout(() => URL.revokeObjectURL(link.href), 60000);
await new Promise((resolve) => setTimeout(resolve, 100));
"""
# FilePond sends two files at a time and takes over a second for each, however small. The views
# list their files themselves, so it lets go of each once that is sent.
_AS_AN_INBOX = """<script>
window.FilePond?.setOptions({maxParallelUploads: 1000, itemInsertInterval: 0});
window.releaseFile ??= ({detail}) => detail.error || detail.pond.removeFile(detail.file.id);
document.addEventListener("FilePond:processfile", window.releaseFile);
</script>"""


def destination(file: Upload, zone: str) -> str:
    """Returns the view that takes a file which was dropped in the view `zone`.

    A mesh or a grid may be a part of a problem or of a survey, and stays where it can.
    """
    members = members_of(file)
    if file.suffix == ".run" or "header.npy" in members:
        return EXPORT
    if FORM in members:
        return SURVEY
    if file.suffix == ".toml":
        if _A_STEP.search(file.content):
            return LEARN
        if is_problem_file(file):
            return PROBLEM
        return SURVEY if b"experiment" in file.content or zone == EXPORT else zone
    if zone == SURVEY:
        return PROBLEM if file.suffix in _PICTURES else SURVEY
    if zone == PROBLEM:
        return SURVEY if _holds_readings(file) else PROBLEM
    return PROBLEM if file.suffix in _PICTURES or is_mesh_file(file) else SURVEY


def _holds_readings(file: Upload) -> bool:
    """Says whether a table looks like readings, and not like a grid of a coefficient."""
    with suppress(InputError):
        if file.suffix in _TABLES:
            table = read_table([file])
            named = {header.strip().lower() for header in table.headers} & {"u", "u1"}
            is_headed = any(header[:1].isalpha() for header in table.headers)
            roles = clear_roles(table, {})
            return bool(named) or (is_headed and "t" in roles and "x" not in roles)
    return False


class Errands:
    """Reads and writes files off the interface's thread, and says how it went."""

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._kit = kit
        self._lane = state.new_lane()
        self._message = kit.html("", "errand-message")
        self._message.visible = False
        self._outbox = Outbox(state.host.deliver, _SAVE)
        unseen = pn.pane.Bokeh(self._outbox.model, margin=0), kit.html(_AS_AN_INBOX, "ce-hidden")
        self.layout = kit.column("ce-fit ce-errands", self._message, *unseen)

    def say(self, text: str, bad: bool = False) -> None:
        """Shows that message, or hides the last one if it is empty."""
        self._message.param.update(object=paragraph(text, "note" * bad), visible=bool(text))

    def run(
        self,
        task: Callable[[], Any],
        then: Callable[[Any], None],
        fail: Callable[[str], None] | None = None,
        lane: Lane | None = None,
    ) -> None:
        """Runs the task in the background, and hands its outcome to `then`.

        It supersedes the last task, unless it has a `lane` of its own. By default a failure is
        shown.
        """

        def done(outcome: Any) -> None:
            self.say("")
            then(outcome)

        self.say("Working …")
        (lane or self._lane).run(task, done, fail or partial(self.say, bad=True))

    def download(self, name: str, make: Callable[[], bytes]) -> None:
        """Makes a file in the background, and has the browser save it under that name."""
        self.run(make, partial(self._outbox.send, name), lane=self._state.new_lane())

    def dropper(self, classes: str, zone: str) -> Any:
        """Returns a drop zone for the view `zone`.

        Each file goes to the view that it belongs to.
        """
        limit = self._state.policy.upload_bytes
        dropper = _Dropper(
            multiple=True,
            max_files=_MOST_AT_ONCE,
            max_file_size=f"{limit // 1000}KB",
            chunk_size=2_000_000,
            previews=[],
            layout="compact",
            **self._kit.styled(f"ce-drop {classes}"),
        )

        def receive(file: Upload) -> None:
            self._kit.act(lambda: self._state.deliver(file, destination(file, zone)))

        dropper.connect(limit, receive, partial(self.say, bad=True))
        return dropper


class _Dropper(RawDropper):
    """Checks the size on the server as chunks arrive, and hands on the bytes undecoded."""

    def connect(
        self, limit: int, receive: Callable[[Upload], Any], refuse: Callable[[str], None]
    ) -> None:
        self._limit = limit
        self._receive = receive
        self._refuse = refuse
        self._chunks: dict[str, list[bytes]] = {}

    def take_event(self, kind: str, data: dict[str, Any]) -> None:
        """Takes one chunk of a file, and hands the file on once it is whole."""
        name = str(data["name"])
        buffers = self._chunks
        if kind == "delete_event":
            return
        if data["chunk"] == 1:
            buffers[name] = []
        if name not in buffers:
            return
        buffers[name].append(bytes(data["data"]))
        held = sum(len(chunk) for each in buffers.values() for chunk in each)
        if len(buffers) > _MOST_AT_ONCE or held > self._limit:
            buffers.clear()
            self._refuse(
                f"{name} is over this server's limit of {self._limit / 1e6:g} MB for all files. "
                "Thin it out, or remove others."
            )
        elif data["chunk"] >= data["total_chunks"]:
            self._receive(Upload(PureWindowsPath(name).name, b"".join(buffers.pop(name))))
