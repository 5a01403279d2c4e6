"""The first screen: D, σ, their errors, the error curves and the positivity condition."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape

import numpy as np

from explorer.app.grid import Grid
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import Partial, State
from explorer.app.views.base import View
from explorer.fem.discrete import DiscreteField
from explorer.io.export.constants import constant_rows
from explorer.io.export.pages import table
from explorer.model.readings import Outlier
from explorer.model.survey import SYMBOL_OF, Survey
from explorer.pipeline.plan import is_survey
from explorer.pipeline.result import Result
from explorer.pipeline.store import World
from explorer.plots import curves, fields, surveys
from explorer.plots.canvas import Canvas
from explorer.plots.coefficients import coefficient_plots
from explorer.plots.spec import Plot, blanked


class RecoveryView(View):
    watched = ("result", "current", "partial", "experiment", "cut", "dark", "large")

    def __init__(self, state: State, kit: Kit) -> None:
        super().__init__(state, kit)
        self._grid, self._words = Grid(state, kit), kit.div("ce-card ce-words verdict")
        self._drawn: object = None
        self._last: list[Plot] = []
        self._experiments = kit.watch(
            kit.select("", {"": 0}, False), lambda number: state.param.update(experiment=number)
        )
        self._chooser = kit.row("ce-bar experiment-choice", self._experiments)
        self._chooser.visible = False
        self.layout = kit.column("ce-fill ce-stack", self._chooser, self._grid.pane)

    def refresh(self) -> None:
        state, result, partial = self.state, self.state.result, self.state.partial
        if is_survey(state.source):
            partial = None  # its plots are of readings, which an iterate does not bring
        self._grid.mark_stale(not state.current and partial is None)
        wanted = result, partial, state.experiment, state.cut, state.dark, state.large
        if wanted == self._drawn:
            return
        self._drawn = wanted
        survey = result.survey if result is not None and partial is None else None
        self._chooser.visible = survey is not None and len(survey.experiments) > 1
        if survey is not None:
            self._show_survey(result, survey)
            return
        self._words.styles = {"--ce-span": "2"}
        if partial is not None:
            plots, self._words.text = self._while_solving(partial), paragraph("Solving …", "help")
        elif result is not None:
            canvas = state.canvas(result.domain)
            plots = self._coefficients(
                canvas, result.fields, result.world, result.history_rows, result.outliers
            )
            plots += fields.positivity_plots(canvas, result.positivity, result.true_positivity)
            self._words.text = _positivity(result)
        else:
            plots, self._words.text = [], ""
        self._last = plots
        self._grid.show(plots, 4, [self._words] if plots and self._words.text else [])

    def _show_survey(self, result: Result, survey: Survey) -> None:
        count = len(survey.experiments)
        number = min(self.state.experiment, count - 1)
        titles = [surveys.experiment_title(survey, k) for k in range(count)]
        options = {
            f"Readings: {title}" + f" ({k + 1})" * (titles.count(title) > 1): k
            for k, title in enumerate(titles)
        }
        with self.kit.showing():
            self._experiments.param.update(options=options, value=number)
        fit, residuals = surveys.fit_charts(result, number)
        maps = surveys.field_plots(result, self.state.canvas(result.domain))
        # With fields, the scores above say enough unless there are further constants.
        listed = not maps or result.constants.keys() - SYMBOL_OF.keys()
        self._words.text = _constants(result) if listed else ""
        self._words.styles = {"--ce-span": "4" if maps else "2"}
        self._last = []
        plots = [fit if maps else replace(fit, width=4), residuals, *maps]
        self._grid.show(plots, 4, [self._words] if listed else [])

    def _coefficients(
        self,
        canvas: Canvas,
        shown: Mapping[str, DiscreteField],
        world: World | None,
        rows: curves.Rows,
        outliers: Sequence[Outlier] = (),
    ) -> list[Plot]:
        problem = world.problem if world else None
        labels = ("e_D", "e_σ") if world else ("misfit 1", "misfit 2")
        return [
            *coefficient_plots("D", canvas, shown, problem, outliers),
            curves.error_chart(rows) if world else curves.objective_chart(rows),
            *coefficient_plots("sigma", canvas, shown, problem, outliers),
            curves.trail_chart(self.state.trail, labels),
        ]

    def _while_solving(self, partial: Partial) -> list[Plot]:
        """What has no new value yet stays blank, so that nothing old passes for new."""
        state, D = self.state, partial.fields["D"]
        blank = replace(D, weights=D.weights * np.nan)
        names = [
            "sigma",
            "residual1",
            "residual2",
            *["D_std", "sigma_std"] * state.settings.method_used.gives_uncertainty,
        ]
        shown = dict.fromkeys(names, blank) | dict(partial.fields)
        plots = self._coefficients(state.canvas(state.domain), shown, partial.world, partial.rows)
        same_domain = state.result is not None and state.result.domain == state.domain
        # Keeping the other frames, empty, spares the page a new layout.
        return [*plots, *map(blanked, self._last[len(plots) :] if same_domain else [])]


def _constants(result: Result) -> str:
    remark = "The deviations assume that the equation and the conditions are right."
    return (
        heading("The constants")
        + f'<div class="constants">{table(*constant_rows(result))}</div>'
        + paragraph(remark, "help")
    )


def _positivity(result: Result) -> str:
    found, true = result.positivity, result.true_positivity
    if found.holds is None:
        return ""
    word, _, rest = found.verdict.partition(" ")
    marks = " &emsp; ".join(
        ("✓&nbsp;" if each.holds else "✗&nbsp;") + escape(each.statement).replace(" ", "&nbsp;")
        for each in found.conditions
    )
    lines = [
        "<h2>Is q|∇w|² + Fw ≥ c·dist<sup>β</sup>?</h2>",
        f"<p><b>{escape(word)}</b> {escape(rest)}</p>",
        f"<p>{marks}</p>",
    ]
    remarks = [] if found.beta is None else [f"Here β = {found.beta:.1f} and c = {found.c:.2g}."]
    if true is not None:
        remarks.append(
            "For the true coefficients it "
            + (f"holds, with β = {true.beta:.1f}." if true.holds else "fails.")
        )
    remarks.append("Drag across a plot to zoom; double-click to go back.")
    return "".join(lines) + paragraph(" ".join(remarks), "help")
