"""Downloads of the current result, and reopening a saved run."""

from functools import partial
from html import escape

from explorer.app.grid import Grid
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import State
from explorer.app.transfer import Errands
from explorer.app.views.base import View
from explorer.errors import InputError
from explorer.io.export.formats import FORMATS, obstacle
from explorer.io.export.snippet import python_snippet
from explorer.io.runs import load_run
from explorer.pipeline.result import Result
from explorer.plots.standard import result_plots
from explorer.support.files import Upload


class ExportView(View):
    watched = ("result", "current", "dark", "large")

    def __init__(self, state: State, kit: Kit) -> None:
        super().__init__(state, kit)
        self._errands, self._snippet = Errands(state, kit), kit.html("", "snippet")
        self._buttons = [
            kit.button(f"{label} ({suffix})", partial(self._download, suffix), stretch=True)
            for suffix, (label, _) in FORMATS.items()
        ]
        self._grid = Grid(state, kit)
        reopen = kit.html(
            heading("Reopen a saved run") + paragraph("It appears as it was saved.", "help")
        )
        self.layout = kit.column(
            "ce-fit ce-stack",
            kit.column(
                "ce-card ce-stack",
                kit.html(heading("Download this result")),
                kit.column("ce-tiles", *self._buttons),
                self._errands.layout,
            ),
            self._grid.pane,
            kit.column("ce-card", kit.html(heading("The same in Python")), self._snippet),
            kit.column("ce-card ce-stack", reopen, self._errands.dropper("drop-run", self._reopen)),
        )

    def refresh(self) -> None:
        state = self.state
        if (result := state.result) is not None:
            self._grid.show(*result_plots(result, state.canvas(result.domain)))
        for suffix, button in zip(FORMATS, self._buttons, strict=True):
            button.disabled = not state.current
            button.visible = not obstacle(suffix, state.problem or state.source)
        try:
            text = (
                python_snippet(state.result)
                if state.current
                else "There is no result for these settings yet."
            )
        except InputError as error:
            text = str(error)
        cut_short = text[:4000] + "\n… (download the script for the rest)" * (len(text) > 4000)
        self._snippet.object = f'<pre tabindex="0">{escape(cut_short)}</pre>'

    def _download(self, suffix: str) -> None:
        self._errands.download(f"recovery{suffix}", partial(FORMATS[suffix][1], self.state.result))

    def _reopen(self, files: list[Upload]) -> None:
        state = self.state

        def read() -> Result:
            return load_run(
                files[-1], state.store, state.policy.check, 8 * state.policy.upload_bytes
            )

        def show(result: Result) -> None:
            state.reopen(result)
            state.view = "recovery"

        if files:
            self._errands.run(read, show)
