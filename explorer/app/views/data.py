"""Own measurements: one place to drop files, and the form that suits them."""

from functools import partial

import numpy as np

from explorer.app.host import EXAMPLE_STORE
from explorer.app.kit import Kit, heading
from explorer.app.state import State
from explorer.app.transfer import Errands
from explorer.app.views.base import View
from explorer.app.views.pair_form import PairForm
from explorer.app.views.survey_form import SurveyForm
from explorer.errors import InputError
from explorer.files import Upload
from explorer.io.grids.gridfiles import grids_among
from explorer.io.meshfiles import is_mesh_file
from explorer.io.problemfile import is_problem_file, load_problem
from explorer.io.surveyfile import survey_to_toml
from explorer.io.tables.tablefiles import read_table
from explorer.model.frames import split_windows
from explorer.model.survey import Survey
from explorer.pipeline.plan import make_plan, settings_for
from explorer.synthetic.problem import Problem

SURVEY, PAIR = "survey", "data"  # as views in the address
_MOST_FILES = 100


class DataView(View):
    watched = ("view", "dark", "large")

    def __init__(self, state: State, kit: Kit) -> None:
        super().__init__(state, kit)
        self._errands, self._files = Errands(state, kit), list[Upload]()
        self._forms: dict[str, SurveyForm | PairForm] = {
            SURVEY: SurveyForm(state, kit, self._errands),
            PAIR: PairForm(state, kit, self._errands),
        }
        self._kind = kit.tabs(
            {"Sensors and time series": SURVEY, "The paper's pair": PAIR}, "ce-fit"
        )
        self._chosen = state.view  # by the user, and not by the files
        top = kit.column(
            "ce-card ce-fit ce-stack",
            kit.row(
                "ce-bar",
                kit.html(heading("1. Drop your tables or rasters"), "ce-grow"),
                kit.button("Try a sample", self._sample, primary=True),
                kit.watch(self._kind, self._choose),
            ),
            self._errands.dropper("drop-data", self._uploaded, most=_MOST_FILES),
            self._errands.layout,
        )
        forms = (each.layout for each in self._forms.values())
        self.layout = kit.column("ce-fill ce-stack", top, *forms)

    def refresh(self) -> None:
        with self.kit.showing():
            self._kind.value = self.state.view
        for name, form in self._forms.items():
            form.layout.visible = name == self.state.view
        self._forms[self.state.view].refresh()

    def _sample(self) -> None:
        kind = self._kind.value

        def take(file: Upload) -> None:
            self._files = [file]
            self._hand_over(kind)
            if isinstance(form := self._forms[kind], PairForm):
                form.fill(f1="1", f2="10")

        self._errands.run(partial(_sample_file, kind), take)

    def _uploaded(self, files: list[Upload]) -> None:
        self._chosen, self._files = self._chosen if self._files else self._kind.value, files
        for form in self._forms.values():
            form.clear_preview()
        if files and is_problem_file(files[-1]):
            self._errands.run(partial(load_problem, files[-1]), self._open_problem)
        else:
            wait = 0.3 * (len(files) > 1)  # for the rest of them
            self._errands.run(partial(_evident_kind, files, self._chosen), self._hand_over, wait)

    def _open_problem(self, problem: Problem) -> None:
        self.state.open(problem)
        self.state.view = "recovery"

    def _choose(self, kind: str) -> None:
        self._chosen = kind
        self._hand_over(kind)

    def _hand_over(self, kind: str | None) -> None:
        kind = kind or self._kind.value
        self.state.view = kind
        self._forms[kind].take(self._files)


def _sample_file(kind: str) -> Upload:
    """Simulated from an example."""
    name, options = (
        ("heated-rod", {}) if kind == SURVEY else ("elliptic-2d", {"points": 2000, "noise": 2e-4})
    )
    data = make_plan(name, settings_for(name, options), EXAMPLE_STORE).data.measurements
    if isinstance(data, Survey):
        return Upload("sample-rod.toml", survey_to_toml(data).encode())
    rows = np.column_stack([data.points, *(each.values[0] for each in data.observations)])
    lines = ["x,y,u1,u2", *(",".join(f"{value:.6g}" for value in row) for row in rows)]
    return Upload("sample.csv", "\n".join(lines).encode())


def _evident_kind(files: list[Upload], chosen: str) -> str | None:
    """None leaves the choice to the user."""
    if any(each.suffix == ".toml" for each in files):
        return SURVEY
    if grids := grids_among(files):
        # Files arrive one by one, so a stack has been taken for a pair on its way.
        return PAIR if len(grids) == 2 else chosen
    if not files or is_mesh_file(files[-1]):
        return None
    table = read_table(files[-1])
    if table.frames:
        return None
    roles = table.roles
    if {"x", "u1", "u2"} <= roles.keys():
        return PAIR
    if {"x", "t", "u"} <= roles.keys() and not table.moments and len(files) == 1:
        try:
            times = table.values("t")
            split_windows(table.name, np.unique(times[np.isfinite(times)]))
        except InputError:
            return SURVEY
        return PAIR
    return SURVEY if table.moments or "u" in roles or ("t" in roles and "x" not in roles) else None
