"""The first screen: D, σ, their errors, the error curves and the positivity condition."""

from collections.abc import Mapping
from dataclasses import replace
from html import escape

import numpy as np

from explorer.app.grid import Grid
from explorer.app.kit import Kit, paragraph
from explorer.app.state import Partial, State
from explorer.app.views.base import View
from explorer.fem.discrete import DiscreteField
from explorer.pipeline.result import Result
from explorer.pipeline.store import World
from explorer.plots import curves, fields
from explorer.plots.canvas import Canvas
from explorer.plots.spec import Plot, blanked


class RecoveryView(View):
    watched = ("result", "current", "partial", "cut", "dark", "large")

    def __init__(self, state: State, kit: Kit) -> None:
        super().__init__(state, kit)
        self._grid, self._verdict = Grid(state, kit), kit.div("ce-card ce-words verdict")
        self._verdict.styles = {"--ce-span": "2"}
        self._drawn: object = None
        self._last: list[Plot] = []
        self.layout = self._grid.pane

    def refresh(self) -> None:
        state, result, partial = self.state, self.state.result, self.state.partial
        self._grid.mark_stale(not state.current and partial is None)
        wanted = result, partial, state.cut, state.dark, state.large
        if wanted == self._drawn:
            return
        self._drawn = wanted
        if partial is not None:
            plots, self._verdict.text = self._while_solving(partial), paragraph("Solving …", "help")
        elif result is not None:
            canvas = state.canvas(result.domain)
            plots = self._coefficients(canvas, result.fields, result.world, result.history_rows)
            plots += fields.positivity_plots(canvas, result.positivity, result.true_positivity)
            self._verdict.text = _verdict(result, state.challenge is None)
        else:
            plots, self._verdict.text = [], ""
        self._last = plots
        self._grid.show(plots, 4, [self._verdict] if plots else [])

    def _coefficients(
        self,
        canvas: Canvas,
        shown: Mapping[str, DiscreteField],
        world: World | None,
        rows: curves.Rows,
    ) -> list[Plot]:
        problem = world.problem if world else None
        labels = ("e_D", "e_σ") if world else ("misfit 1", "misfit 2")
        return [
            *fields.coefficient_plots("D", canvas, shown, problem),
            curves.error_chart(rows) if world else curves.objective_chart(rows),
            *fields.coefficient_plots("sigma", canvas, shown, problem),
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


def _verdict(result: Result, any_method: bool) -> str:
    found, true = result.positivity, result.true_positivity
    word, _, rest = found.verdict.partition(" ")
    marks = " &emsp; ".join(
        f'<span class="{"good" if each.holds else "bad"}">{"✓" if each.holds else "✗"}</span>&nbsp;'
        + escape(each.statement).replace(" ", "&nbsp;")
        for each in found.conditions
    )
    lines = [
        "<h2>Is q|∇w|² + Fw ≥ c·dist<sup>β</sup>?</h2>",
        f'<p><b class="{"good" if found.holds else "bad"}">{escape(word)}</b> {escape(rest)}</p>',
        f"<p>{marks}</p>",
    ]
    remarks = []
    if true is not None:
        remarks.append(
            "For the true coefficients it "
            + (f"holds, with β = {true.beta:.1f}." if true.holds else "fails.")
        )
    elif any_method and "D_std" not in result.fields:
        remarks.append("The joint method, under More, also gives the uncertainty.")
    remarks.append("Drag across a plot to zoom; double-click to go back.")
    return "".join(lines) + paragraph(" ".join(remarks), "help")
