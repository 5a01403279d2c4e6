"""Own measurements: one place to drop files, above the form that describes them."""

from functools import partial

from explorer.app.form.form import SurveyForm
from explorer.app.host import EXAMPLE_STORE
from explorer.app.kit import Kit, heading
from explorer.app.state import State
from explorer.app.transfer import Errands
from explorer.app.views.base import View
from explorer.io.export.readings import export_readings
from explorer.io.pairs import template_csv
from explorer.io.problemfile import is_problem_file, load_problem
from explorer.pipeline.plan import make_plan, settings_for
from explorer.support.files import Upload
from explorer.synthetic.problem import Problem

_MOST_FILES = 100
_TEMPLATES = {
    f"The pair, {'steady' if steady else 'in time'}, {dimension}-D": (dimension, steady)
    for steady in (True, False)
    for dimension in (2, 1, 3)
}


class DataView(View):
    watched = ("view", "dark", "large")

    def __init__(self, state: State, kit: Kit) -> None:
        super().__init__(state, kit)
        self._errands = Errands(state, kit)
        self._form = SurveyForm(state, kit, self._errands)
        self._kind = kit.select("Kind of template", _TEMPLATES, False, hidden=True)
        rod = partial(self._sample, "sample-rod.toml", "heated-rod")
        pair = partial(self._sample, "sample.csv", "elliptic-2d", points=2000, noise=2e-4)
        top = kit.column(
            "ce-card ce-fit ce-stack",
            kit.row(
                "ce-bar",
                kit.html(heading("1. Drop your tables or rasters"), "ce-grow"),
                kit.button("Try a sample", rod, primary=True),
                kit.button("Try the paper's pair", pair),
                self._kind,
                kit.button("Download template", self._template),
            ),
            self._errands.dropper("drop-data", self._uploaded, most=_MOST_FILES),
            self._errands.layout,
        )
        self.layout = kit.column("ce-fill ce-stack", top, self._form.layout)

    def refresh(self) -> None:
        self._form.refresh()

    def _template(self) -> None:
        self._errands.download("template.csv", lambda: template_csv(*self._kind.value).encode())

    def _sample(self, name: str, example: str, **options: float) -> None:
        def simulate() -> Upload:
            plan = make_plan(example, settings_for(example, options), EXAMPLE_STORE)
            return Upload(name, export_readings(plan.data.survey, name))

        self._errands.run(simulate, lambda file: self._form.take([file]))

    def _uploaded(self, files: list[Upload]) -> None:
        self._form.clear_preview()
        if files and is_problem_file(files[-1]):
            self._errands.run(partial(load_problem, files[-1]), self._open_problem)
        else:
            self._form.take(files, delay=0.3 if len(files) > 1 else 0)  # for the rest of them

    def _open_problem(self, problem: Problem) -> None:
        self.state.open(problem)
        self.state.view = "recovery"
