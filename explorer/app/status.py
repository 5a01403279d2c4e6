"""What is being done, and what went wrong."""

import re
from html import escape

import panel as pn
from bokeh.models import Spacer

from explorer.app.kit import Kit, paragraph
from explorer.app.naming import caption
from explorer.app.state import State
from explorer.io.export.outliers import outlier_rows
from explorer.io.export.pages import table
from explorer.pipeline.result import Result

_WATCHED = ["result", "current", "solving", "partial", "error", "notice", "advice", "lesson"]
_SHOWN_ELSEWHERE = ("The positivity condition", "The fit of")  # in a plot, and in the verdicts


class Status:
    def __init__(self, state: State, kit: Kit) -> None:
        self._state, self.activity = state, kit.html("", "ce-activity")
        self._notes = kit.html("", "ce-grow notes")
        self._dismiss = kit.button("Dismiss", lambda: state.param.update(notice=""))
        self._back = kit.button("", lambda: state.load(*state.way_back), primary=True)
        self.alerts = kit.row("ce-bar", self._notes, self._back, self._dismiss)
        self._caption = Spacer(width=0, height=0, visible=False, name="caption")  # of a download
        self.caption = pn.pane.Bokeh(self._caption, margin=0)
        state.param.watch(lambda *_: self._refresh(), _WATCHED)
        self._refresh()

    def _refresh(self) -> None:
        state, (what, remark, is_bad) = self._state, self._activity()
        self.activity.object = (
            f'<div role="status"><b class="{"bad" * is_bad}">{what}</b> '
            f'<div class="help">{escape(remark)}&nbsp;</div></div>'
        )
        notes = [state.notice, state.error]
        # A lesson's own text says what is amiss, often on purpose.
        if state.result is not None and not state.error and state.lesson is None:
            warnings = state.result.warnings
            notes += [state.advice, *(w for w in warnings if not w.startswith(_SHOWN_ELSEWHERE))]
        text = re.sub(r"(?<!['\w])alpha([12])\b", r"α\1", " ".join(filter(None, notes)))
        self._notes.object = paragraph(text, "note") + _set_aside(state.result if text else None)
        self.alerts.visible, self._dismiss.visible = bool(text), bool(state.notice)
        self._back.visible = state.has_failed and bool(state.error)
        if self._back.visible:
            source, settings = state.way_back
            is_method = source == state.source and settings.method != state.settings.method
            label = f"Use the {settings.method} method" if is_method else "Back to what worked"
            self._back.label = label
        if state.current:
            self._caption.tags = [caption(state.source, state.settings)]

    def _activity(self) -> tuple[str, str, bool]:
        state, result, partial = self._state, self._state.result, self._state.partial
        earlier = "the plots are older" * (result is not None)
        if state.solving and partial is not None and partial.rows:
            step, number = partial.rows[-1][:2]
            return "Solving …", f"iteration {number} for {step}" + ", finer" * partial.coarse, False
        if state.solving:
            return "Solving …", "a coarse answer is shown" if partial else earlier, False
        if not state.current:
            return "Failed", earlier, True
        counts = " + ".join(str(step.iterations) for step in result.steps)
        remark = "1 iteration" if counts == "1" else f"{counts} iterations"
        if any(step.warm for step in result.steps):
            remark += ", continued"
        if not result.converged:
            return "Not converged", remark, True
        seconds = result.seconds
        took = f"{1000 * seconds:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"
        return f"Solved in {took}", remark, False


def _set_aside(result: Result | None) -> str:
    if result is None or len(result.outliers) < 2:
        return ""
    rows = f'<div class="listed" tabindex="0">{table(*outlier_rows(result.outliers, 200))}</div>'
    return f"<details><summary>Readings set aside</summary>{rows}</details>"
