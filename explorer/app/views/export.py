"""Downloads of the current result, and reopening a saved run."""

from functools import partial
from html import escape
from pathlib import Path

from explorer.app.form.snapshot import archive_of
from explorer.app.grid import PlotGrid
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.naming import file_name
from explorer.app.state import TabState
from explorer.app.transfer import EXPORT, Errands
from explorer.app.views.base import View
from explorer.export.formats import FORMATS, obstacle
from explorer.export.snippet import RUN_FILE, SURVEY_FILE, python_snippet
from explorer.pipeline.result import Result
from explorer.plots.standard import result_plots
from explorer.support.errors import InputError
from explorer.support.files import Upload


class ExportView(View):
    watched = ("result", "current", "inbox", "cut", "dark", "large")

    def __init__(self, state: TabState, kit: Kit) -> None:
        super().__init__(state, kit)
        self._errands, self._snippet = Errands(state, kit), kit.html("", "snippet")
        self._buttons = [
            kit.button(f"{label} ({suffix})", partial(self._download, suffix), stretch=True)
            for suffix, (label, _) in FORMATS.items()
        ]
        self._grid = PlotGrid(state, kit)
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
            kit.column("ce-card ce-stack", reopen, self._errands.dropper("drop-run", EXPORT)),
        )

    def refresh(self) -> None:
        state = self.state
        for file in state.take_inbox(EXPORT)[-1:]:
            self._reopen(file)
        result = state.result
        self._grid.show(*(result_plots(result, state.canvas(result.domain)) if result else ([], 1)))
        self._grid.mark_stale(not state.current)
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
        state = self.state
        if not state.current:
            return
        result = state.result
        make = partial(FORMATS[suffix][1], result)
        if suffix == ".py" and result.problem is None:
            suffix = ".zip"
            make = partial(_script_with_files, result, state.keeper.files_of.get(state.source))
        self._errands.download(file_name("recovery", state.source, state.settings, suffix), make)

    def _reopen(self, file: Upload) -> None:
        state = self.state

        def show(result: Result) -> None:
            state.keeper.read_from_a_run(result.observed, file)
            state.reopen(result)
            state.view = "recovery"

        self._errands.run(partial(state.keeper.open_run, file, state.store), show)


def _script_with_files(result: Result, files: list[Upload] | None) -> bytes:
    """Those that the form has read, or else the data themselves."""
    has_sources = bool(files and result.observed.recipe)
    contents = {each.name: each.content for each in files or () if has_sources}
    if not has_sources:
        name = RUN_FILE if result.observed.is_pair else SURVEY_FILE
        contents[name] = FORMATS[Path(name).suffix][1](result)
    return archive_of({**contents, "recover.py": python_snippet(result, has_sources).encode()})
