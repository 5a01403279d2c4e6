"""The strip above every view: the scores, what is being done, and what went wrong."""

from html import escape

import numpy as np

from explorer.app.kit import Kit, paragraph
from explorer.app.state import State
from explorer.app.verdicts import Verdicts
from explorer.formatting import percent, short
from explorer.io.export.outliers import outlier_rows
from explorer.io.export.pages import table
from explorer.model.survey import SYMBOL_OF, Survey
from explorer.pipeline.result import Result
from explorer.synthetic.examples import EXAMPLES

_WATCHED = ["result", "current", "solving", "partial", "unfinished", "error", "notice", "advice"]
# These have a place of their own on the page.
_SHOWN_ELSEWHERE = ("The positivity condition",)


class Status:
    def __init__(self, state: State, kit: Kit) -> None:
        self._state = state
        self._scores, self._notes = (
            kit.html("", "ce-fit scores-strip"),
            kit.html("", "ce-grow notes"),
        )
        self._anyway = kit.button("Show unfinished answers", state.reveal_unfinished)
        self._dismiss = kit.button("Dismiss", lambda: state.param.update(notice=""))
        self._alerts = kit.row("ce-bar", self._notes, self._anyway, self._dismiss)
        self.parts = [Verdicts(state, kit).layout, self._scores, self._alerts]
        state.param.watch(lambda *_: self._refresh(), _WATCHED)
        self._refresh()

    def _refresh(self) -> None:
        state = self._state
        tiles = [_tile(*each, earlier=not state.current) for each in _scores(state.result)]
        self._scores.object = (
            f'<div class="scores">{"".join(tiles)}{_tile(*self._activity(), role="status")}</div>'
        )
        notes = [state.notice, state.error, state.advice]
        if state.unfinished is not None:
            notes += [each for each in state.unfinished.warnings if "converge" in each]
        elif state.result is not None and not state.error:
            notes += [
                each for each in state.result.warnings if not each.startswith(_SHOWN_ELSEWHERE)
            ]
        text = " ".join(filter(None, notes))
        self._notes.object = paragraph(text, "note") + _set_aside(state.result if text else None)
        self._alerts.visible = bool(text)
        self._anyway.visible, self._dismiss.visible = (
            state.unfinished is not None,
            bool(state.notice),
        )

    def _activity(self) -> tuple[str, str, str]:
        state, result = self._state, self._state.result
        earlier = "the plots are of earlier settings" if result is not None else ""
        if state.solving:
            partial = state.partial
            if partial is None:
                return "", "Solving …", earlier
            progress = (
                f"iteration {partial.rows[-1][1]} for {partial.rows[-1][0]}"
                if partial.rows
                else "refining"
            )
            return (
                "",
                "Solving …",
                f"coarse answer shown; {progress}" if partial.coarse else progress,
            )
        if not state.current:
            return (
                "",
                '<span class="bad">' + ("Failed" if state.error else "Not converged") + "</span>",
                earlier,
            )
        counts = " + ".join(str(step.iterations) for step in result.steps)
        remark = f"{counts} iterations" + ", continued" * any(step.warm for step in result.steps)
        seconds = (
            f"{1000 * result.seconds:.0f} ms" if result.seconds < 1 else f"{result.seconds:.1f} s"
        )
        if not result.converged:
            return "", '<span class="bad">Not converged</span>', f"{remark}, {seconds}"
        return "Solved in", seconds, remark


def _set_aside(result: Result | None) -> str:
    if result is None or len(result.outliers) < 2:
        return ""
    rows = table(*outlier_rows(result.outliers, 200))
    return (
        f'<details><summary>Readings set aside</summary><div class="listed">{rows}</div></details>'
    )


def _tile(label: str, value: str, remark: str, earlier: bool = False, role: str = "group") -> str:
    """`label` and `value` are markup."""
    return (
        f'<div class="score{" earlier" * earlier}" role="{role}">{label} <b>{value}</b>'
        f'<div class="help">{escape(remark)}&nbsp;</div></div>'
    )


def _scores(result: Result | None) -> list[tuple[str, str, str]]:
    if result is None:
        return [(label, "–", "") for label in ("e<sub>D</sub>", "e<sub>σ</sub>", "Positivity")]
    if result.survey is not None:
        return _survey_scores(result, result.survey)
    holds = result.positivity.holds
    positivity = [("Positivity", "holds" if holds else "fails", "a hypothesis of the theorem")] * (
        holds is not None
    )
    if result.world is None:
        last = [step.iterates[-1].misfit for step in (result.steps[0], result.steps[-1])]
        noise = result.parameters.get("noise_estimate")
        misfit = (
            "Misfit",
            f"{last[0]:,.0f}" if last[0] >= 10 else f"{last[0]:.2g}",
            f"and {last[1]:.2g} in step two" * (len(result.steps) > 1),
        )
        points = f"{len(result.measurements.points):,} points"
        return [
            misfit,
            ("Noise", percent(noise), f"estimated from {points}")
            if noise
            else ("Data", points, ""),
            *positivity,
        ]
    tiles = []
    for k, (name, symbol) in enumerate((("D", "D"), ("sigma", "σ"))):
        remark = f"best constant {percent(result.constant_error(name))}"
        if (reported := _paper_errors(result)) is not None:
            remark += " · " + _unbroken(f"paper {percent(reported[k])}")
        tiles.append(
            (f"Error e<sub>{symbol}</sub>", percent(getattr(result, f"error_{name}")), remark)
        )
    return [*tiles, *positivity]


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def _survey_scores(result: Result, survey: Survey) -> list[tuple[str, str, str]]:
    tiles = []
    for name in survey.unknown:
        symbol, error = SYMBOL_OF[name], getattr(result, f"error_{name}")
        if name in result.constants:
            value, std = result.constants[name].value, result.constants[name].std
            remark = f"± {short(std, 2)}"
            remark += "" if error is None else f" · {_unbroken(f'error {percent(error)}')}"
            tiles.append((f"{symbol} =", short(value, 4), remark))
        elif error is not None:
            remark = f"best constant {percent(result.constant_error(name))}"
            tiles.append((f"Error e<sub>{symbol}</sub>", percent(error), remark))
        else:
            values, deviations = (
                result.fields[k](survey.points[:500]) for k in (name, f"{name}_std")
            )
            remark = f"± {short(np.median(deviations), 2)} at the sensors"
            tiles.append((symbol, f"{short(values.min(), 2)} to {short(values.max(), 2)}", remark))
    count = sum(np.isfinite(each).sum() for each in result.recovery.fitted)
    return [*tiles, ("Residual", short(result.rms, 2), f"RMS of {count:,} readings")]


def _paper_errors(result: Result) -> tuple[float, float] | None:
    paper = EXAMPLES[result.example].paper if result.example in EXAMPLES else None
    same_data = not any(getattr(result.settings, name) for name in ("points", "T1", "T2", "window"))
    return paper.errors.get(result.settings.noise or 0) if paper and same_data else None
