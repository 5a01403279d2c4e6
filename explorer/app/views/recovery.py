"""The first screen: D, σ, their errors, the error curves and the positivity condition."""

from dataclasses import replace
from html import escape

import numpy as np

from explorer.app.grid import Grid
from explorer.app.kit import Kit, paragraph
from explorer.app.state import State
from explorer.app.views.base import View
from explorer.pipeline.result import Result
from explorer.plots import curves, fields
from explorer.plots.spec import Plot, blanked


class RecoveryView(View):
    watched = ("result", "current", "partial", "cut", "dark", "large")

    def __init__(self, state: State, kit: Kit) -> None:
        super().__init__(state, kit)
        self._grid, self._verdict = Grid(state, kit), kit.div("ce-card ce-words verdict")
        self._verdict.styles = {"--ce-span": "2"}
        self._drawn: object = None
        self.layout = self._grid.pane

    def refresh(self) -> None:
        state, result, partial = self.state, self.state.result, self.state.partial
        self._grid.mark_stale(not state.current and partial is None)
        wanted = result, partial, state.cut, state.dark, state.large
        if wanted == self._drawn:
            return
        self._drawn = wanted
        if result is None or (partial is not None and result.domain != state.domain):
            self._grid.mark_stale(True)
            if result is None:
                self._grid.show([], 4)
            return
        canvas = state.canvas(result.domain)
        world, shown, rows = result.world, dict(result.fields), result.history_rows
        if partial is not None and (partial.world is None) == (world is None):
            # What has no new value yet stays blank, so that nothing old passes for new.
            shown = {name: replace(each, weights=each.weights * np.nan) for name, each in shown.items()}
            shown |= dict(partial.fields)
            world, rows = partial.world, partial.rows
        problem = world.problem if world else None
        labels = ("e_D", "e_σ") if world else ("misfit 1", "misfit 2")
        condition = fields.positivity_plots(canvas, result.positivity, result.true_positivity)
        plots: list[Plot] = [
            *fields.coefficient_plots("D", canvas, shown, problem),
            curves.error_chart(rows) if world else curves.objective_chart(rows),
            *fields.coefficient_plots("sigma", canvas, shown, problem),
            curves.trail_chart(state.trail, labels),
            *(condition if partial is None else map(blanked, condition)),
        ]
        self._verdict.text = _verdict(result) if partial is None else paragraph("Solving …", "help")
        self._grid.show(plots, 4, [self._verdict])


def _verdict(result: Result) -> str:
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
        remarks.append("For the true coefficients it " + (f"holds, with β = {true.beta:.1f}." if true.holds else "fails."))
    elif "D_std" not in result.fields:
        remarks.append("The joint method, under More, also gives the uncertainty.")
    remarks.append("Drag across a plot to zoom; double-click to go back.")
    return "".join(lines) + paragraph(" ".join(remarks), "help")
