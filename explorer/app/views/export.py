"""Downloads of the current result, and reopening a saved run."""

from functools import partial
from html import escape
from pathlib import Path

from explorer.app.figures import PlotGrid
from explorer.app.form.snapshot import archive_of
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import TabState
from explorer.app.transfer import EXPORT, Errands
from explorer.app.views.base import OF_THE_PLOTS, View
from explorer.export.formats import FORMATS, obstacle
from explorer.export.readings import RUN_FILE, SURVEY_FILE
from explorer.export.snippet import python_snippet
from explorer.pipeline.result import Result
from explorer.plots.standard import result_plots
from explorer.support.errors import InputError
from explorer.support.files import Upload

_NO_RESULT = "There is no result for these settings yet."


class ExportView(View):
    """A button for each format, the result's plots, its Python script, and a drop zone for runs."""

    watched = (*OF_THE_PLOTS, "inbox")

    def __init__(self, state: TabState, kit: Kit) -> None:
        super().__init__(state, kit)
        self._errands = Errands(state, kit)
        self._snippet = kit.html("", "snippet")
        self._buttons = [
            kit.button(f"{label} ({suffix})", partial(self._download, suffix), stretch=True)
            for suffix, (label, _) in FORMATS.items()
        ]
        self._grid = PlotGrid(state, kit)
        reopen = heading("Reopen a saved run") + paragraph("It appears as it was saved.", "help")
        tiles = kit.column("ce-tiles", *self._buttons)
        self.layout = kit.column(
            "ce-fit ce-stack",
            kit.card("", kit.heading("Download this result"), tiles, self._errands.layout),
            self._grid.pane,
            kit.column("ce-card", kit.heading("The same in Python"), self._snippet),
            kit.card("", kit.html(reopen), self._errands.dropper("drop-run", EXPORT)),
        )

    def refresh(self) -> None:
        state = self.state
        for file in state.take_inbox(EXPORT)[-1:]:
            self._reopen(file)
        result = state.result
        plots, columns = result_plots(result, state.canvas(result.domain)) if result else ([], 1)
        self._grid.show(plots, columns, result and state.origin_of())
        for suffix, button in zip(FORMATS, self._buttons, strict=True):
            button.disabled = not state.current
            button.visible = not obstacle(suffix, state.problem or state.source)
        try:
            text = python_snippet(state.result) if state.current else _NO_RESULT
        except InputError as error:
            text = str(error)
        cut_short = text[:4000] + "\n… (download the script for the rest)" * (len(text) > 4000)
        self._snippet.object = f'<pre tabindex="0">{escape(cut_short)}</pre>'

    def _download(self, suffix: str) -> None:
        """Sends the result in that format. A script for measured data comes zipped with them."""
        state = self.state
        if not state.current:
            return
        result = state.result
        make = partial(FORMATS[suffix][1], result)
        if suffix == ".py" and result.problem is None:
            suffix = ".zip"
            make = partial(_script_with_files, result, state.keeper.files_of.get(state.source))
        self._errands.download(state.origin.file_name(suffix), make)

    def _reopen(self, file: Upload) -> None:
        state = self.state

        def show(result: Result) -> None:
            state.keeper.read_from_a_run(result.observed, file)
            state.reopen(result)
            state.view = "recovery"

        self._errands.run(partial(state.keeper.open_run, file, state.store), show)


def _script_with_files(result: Result, files: list[Upload] | None) -> bytes:
    """Returns a zip archive of the script with the files that the form read, or else the data."""
    has_sources = bool(files and result.observed.recipe)
    contents = {each.name: each.content for each in files or () if has_sources}
    if not has_sources:
        name = RUN_FILE if obstacle(".toml", result.observed) else SURVEY_FILE
        contents[name] = FORMATS[Path(name).suffix][1](result)
    return archive_of({**contents, "recover.py": python_snippet(result, has_sources).encode()})
