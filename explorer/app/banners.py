"""The strips above the open view: the status, the equation, the tour, the verdicts and a lesson."""

import re
from html import escape
from typing import Any

from explorer.app.kit import Kit, heading, markup_of, paragraph
from explorer.app.sources import MEANING
from explorer.app.state import TabState
from explorer.app.teaching.challenge import Attempt
from explorer.app.teaching.mathematics import as_html
from explorer.export.pages import table
from explorer.pipeline.result import Result
from explorer.plots.static import typeset
from explorer.plots.tables import outlier_rows
from explorer.support.formatting import percent
from explorer.survey.survey import SYMBOL_OF
from explorer.verdicts.alternatives import Alternative
from explorer.verdicts.levels import GOOD
from explorer.verdicts.sentences import as_one

_OF_THE_SOLVE = ("result", "solving", "lesson")  # what status and verdicts both watch
# The tour's stops. The first four are about the four columns of plots, in their order.
STOPS = (
    "These are the true D and σ, which in real life nobody sees. Drag a bump, or paint.",
    "Two experiments with different sources give two noisy pictures of u. That is all we get.",
    "From those alone, the method recovers D and then σ. The verdicts say how far to trust it.",
    "The errors fall as it iterates. Below is the hypothesis under which it is proven to work.",
    "Now raise the noise δ. Then lower α1 until D fits the noise. Learn has the lessons.",
)
_IGNORE_A_SECOND_CLICK = """<script>
window.ignoreSecondClick ??= (event) => {
  const isGuarded = event.composedPath().some((each) => each.classList?.contains("ce-once"));
  if (isGuarded && event.detail > 1) event.stopPropagation();
};
addEventListener("click", window.ignoreSecondClick, true);
</script>"""
_UNJUDGED = ("learn", "examples", "survey", "data", "problem", "export")  # views without the strip
_NOUNS = {
    "sign": "the other sign",
    "boundary": "a boundary",
    "start": "another start",
    "ambient": "another ambient level",
    "leakage": "an unknown σ",
    "c": "an unknown c",
    "D": "an unknown D",
    "anisotropy": "anisotropy",
    "store": "a second store",
    "layer": "a layer",
    "storage": "storage",
    "given storage": "an unknown storage",
    "clock": "a shifted clock",
    "hold": "held rates",
    "resistance": "a resistance",
    "side storage": "storage on a side",
    "symmetry": "another symmetry",
    "offsets": "offsets",
    "gains": "gains",
    "lag": "a lag",
}


class Status:
    """How the solve is going, in the page's head, and its warnings and errors, in `alerts`."""

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self.activity = kit.html("", "ce-activity")
        self._notes = kit.html("", "ce-grow notes")
        self._dismiss = kit.button("Dismiss", lambda: state.param.update(notice=""))
        self._back = kit.button("", lambda: state.load(*state.way_back), primary=True)
        self.alerts = kit.row("ce-bar", self._notes, self._back, self._dismiss)
        self._kit = kit
        state.keep_up(self._refresh, *_OF_THE_SOLVE, "partial", "error", "notice", "advice", "cut")

    def _refresh(self) -> None:
        """Shows the notices, errors and warnings, and after a failure the way back."""
        state = self._state
        what, remark, is_bad = self._activity()
        self.activity.object = (
            f'<div role="status"><b class="{"bad" * is_bad}">{what}</b> '
            f'<div class="help">{escape(remark)}&nbsp;</div></div>'
        )
        notes = [state.notice, state.error]
        # A lesson's own text says what is amiss, often on purpose.
        if state.result is not None and not state.error and state.lesson is None:
            notes += [state.advice, *state.result.remarks]
        text = re.sub(r"(?<!['\w])alpha([12])\b", r"α\1", " ".join(filter(None, notes)))
        self._notes.object = paragraph(text, "note") + _set_aside(state.result if text else None)
        is_of_the_result = state.result is not None and not (state.notice or state.error)
        self._kit.stamp(self._notes, state.origin_of() if text and is_of_the_result else None)
        self.alerts.visible = bool(text)
        self._dismiss.visible = bool(state.notice)
        self._back.visible = state.has_failed and bool(state.error)
        if self._back.visible:
            source, settings = state.way_back
            is_method = source == state.source and settings.method != state.settings.method
            label = f"Use the {settings.method} method" if is_method else "Back to what worked"
            self._back.label = label

    def _activity(self) -> tuple[str, str, bool]:
        """Returns a few words on the solve, a remark under them, and whether they are bad news."""
        state = self._state
        result = state.result
        partial = state.partial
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
    """Returns a folded table of the readings that were set aside as outliers, if several were."""
    if result is None or len(result.outliers) < 2:
        return ""
    rows = f'<div class="listed" tabindex="0">{table(*outlier_rows(result.outliers, 200))}</div>'
    return f"<details><summary>Readings set aside</summary>{rows}</details>"


def story(state: TabState, kit: Kit) -> Any:
    """Returns the strip with the source's equation, and what D and σ mean."""

    def refresh() -> None:
        markup = typeset(state.repertoire.equation) + MEANING
        strip.param.update(object=markup, visible=state.lesson is None)

    strip = kit.html("", "ce-story")
    state.keep_up(refresh, "source", "lesson")
    return strip


def tour(state: TabState, kit: Kit) -> Any:
    """Returns the strip that leads a newcomer through the first screen."""

    def advance() -> None:
        state.tour = None if state.tour in (None, len(STOPS) - 1) else state.tour + 1

    def refresh() -> None:
        strip.visible = (stop := state.tour) is not None
        if stop is not None:
            text.object = paragraph(f"{stop + 1} of {len(STOPS)}. {STOPS[stop]}")
            onward.label = "Finish" if stop == len(STOPS) - 1 else "Next"

    text = kit.html("", "ce-grow tour-text")
    onward = kit.button("Next", advance, primary=True)
    close = kit.button("Close", lambda: state.param.update(tour=None))
    strip = kit.row("ce-card ce-lesson ce-bar", text, onward, close)
    state.keep_up(refresh, "tour")
    return strip


class Verdicts:
    """A card with the verdict on each coefficient, and buttons for what the verdicts advise.

    It keeps its height while it waits, so that the plots below stay where they are.
    """

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._cards = kit.html("", "ce-grow verdicts-strip")
        self._button = kit.button("Use the joint method", lambda: state.change(**self._remedy))
        self._button.visible = state.settings.method != "joint"
        self._last: dict[str, str] = {}
        self._other = kit.button("", self._open_alternative)
        self._other.visible = False
        self.layout = kit.row("ce-bar", self._cards, self._button, self._other)
        state.keep_up(self._refresh, *_OF_THE_SOLVE, "verdicts", "unchecked", "challenge", "view")

    @property
    def _remedy(self) -> dict[str, Any]:
        """The settings that a verdict advises.

        Those for D come first, since σ inherits its error, unless D is good as it is.
        """
        verdicts = self._state.verdicts.values() if self._state.current else ()
        offering = [each for each in verdicts if each["try"]]
        return min(offering, key=lambda each: each.level == GOOD)["try"] if offering else {}

    @property
    def _alternative(self) -> Alternative | None:
        """The first other model that a verdict names, if the equation can hold it."""
        state = self._state
        if not (state.current and state.verdicts):
            return None
        named = {each.get("suspect") for own in state.verdicts.values() for each in own.findings}
        others = (each for each in state.result.known_alternatives if each.suspect in named)
        return next((each for each in others if each.survey is not None), None)

    def _open_alternative(self) -> None:
        if (alternative := self._alternative) is not None and alternative.survey is not None:
            self._state.open(alternative.survey)

    def _refresh(self) -> None:
        """Shows each verdict, or why there is none yet. Good ones that agree share a card."""
        state = self._state
        result = state.result
        self.layout.visible = not (state.lesson or state.challenge or state.view in _UNJUDGED)
        cards = []
        if result is None:  # what was said of other data holds no room here
            self._last = {}
            self._other.visible = False
            self._button.visible = state.settings.method != "joint"
        for name in result.observed.unknown if result else ("D", "sigma"):
            if state.current and (verdict := state.verdicts.get(name)):
                self._last[name] = f"<b>{escape(verdict.level)}</b> {markup_of(verdict.text)}"
                cards.append(_card(escape(verdict.level), self._last[name]))
                continue
            text = f"Checking {SYMBOL_OF[name]} …"
            if state.has_failed:
                text = f"There is no {SYMBOL_OF[name]} for these settings."
            if state.current and state.unchecked:
                text = f"{SYMBOL_OF[name]} was not checked. {state.unchecked}"
            cards.append(_card("waiting", markup_of(text), self._last.get(name, "")))
        if state.current and (joined := as_one(state.verdicts)):
            self._last = {next(iter(state.verdicts)): f"<b>{GOOD}</b> {markup_of(joined)}"}
            cards = [_card(GOOD, *self._last.values())]
        self._cards.object = f'<div class="verdicts" aria-live="polite">{"".join(cards)}</div>'
        # Once offered, it stays until the next verdict, or every slider would move the strip.
        self._button.disabled = not self._remedy
        alternative = self._alternative
        self._other.disabled = alternative is None
        if state.has_failed:
            self._button.visible = self._other.visible = False
        elif state.current and state.verdicts:
            self._button.label = _label_of(self._remedy)
            self._button.visible = bool(self._remedy)
            self._other.visible = alternative is not None
            noun = alternative and _NOUNS.get(alternative.suspect, "that")
            self._other.label = f"Allow for {noun}" if noun else ""


def _label_of(remedy: dict[str, Any]) -> str:
    """Words the button that applies these settings."""
    if "method" in remedy:
        return "Use the joint method"
    if [*remedy] == ["penalty"]:
        return "Use total variation" if remedy["penalty"] else "Use the usual penalty"
    return "Use the flattest state" if "step_two" in remedy else "Use automatic settings"


def _card(level: str, markup: str, spacer: str = "") -> str:
    """Returns one verdict's HTML. The unseen `spacer` holds the height of the last verdict."""
    unseen = f'<div class="spacer">{spacer}</div>' * bool(spacer)
    return f'<div class="judged is-{level}"><div>{markup}</div>{unseen}</div>'


class Guide:
    """The card above the controls that shows a lesson's step, a challenge, or its score."""

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._text = kit.html("", "ce-fit guide-text")
        self._back = kit.button("Back", lambda: self._step(-1))
        self._next = kit.button("Next", lambda: self._step(1), primary=True)
        self._reveal = kit.button("Reveal and score", self._hand_in, primary=True)
        close = kit.button("Close", self._close)
        buttons = kit.row("ce-bar ce-once", self._back, self._next, self._reveal, close)
        once = kit.html(_IGNORE_A_SECOND_CLICK, "ce-hidden")
        self.layout = kit.column("ce-card ce-lesson ce-stack ce-fit", self._text, buttons, once)
        state.keep_up(self._refresh, "lesson", "lesson_step", "challenge", "attempt")

    def _refresh(self) -> None:
        state = self._state
        lesson = state.lesson
        self._back.param.update(visible=lesson is not None, disabled=state.lesson_step == 0)
        self._next.visible = lesson is not None
        self._reveal.visible = state.challenge is not None
        self.layout.visible = bool(lesson or state.challenge or state.attempt)
        if lesson is not None:
            step = lesson.steps[state.lesson_step]
            count = len(lesson.steps)
            ending = "On to the challenge" if lesson.challenge else "Finish"
            self._next.label = "Next" if state.lesson_step + 1 < count else ending
            title = heading(f"{lesson.title} · {state.lesson_step + 1} of {count}")
            words = as_html(f"{step.text} {step.in_the_app}".strip())
            text = f"<p>{words}</p><p><b>{as_html(step.question)}</b></p>"
            answer = f"<details><summary>Answer</summary>{as_html(step.answer)}</details>"
            self._text.object = title + text + answer * bool(step.answer)
        elif state.challenge is not None:
            self._text.object = heading(f"Challenge {state.challenge.name}") + paragraph(
                "Tune α1 and α2 until the residuals look like noise and D and σ look plausible. "
                "The L-curves under Studies may help."
            )
        elif state.attempt is not None:
            self._text.object = _report(state.attempt)

    def _step(self, by: int) -> None:
        """Goes so many steps on. After the last comes any challenge, or the list of lessons."""
        state = self._state
        if state.lesson is None:  # the second of a double click
            return
        if state.lesson_step + by < len(state.lesson.steps):
            state.go_to_step(state.lesson, max(state.lesson_step + by, 0))
        elif state.lesson.challenge:
            state.start_challenge(state.lesson.challenge)
        else:
            state.param.update(lesson=None, view="learn")

    def _close(self) -> None:
        state = self._state
        if state.challenge is not None:
            state.open("bumps-2d")
        state.param.update(lesson=None, attempt=None)

    def _hand_in(self) -> None:
        if self._state.challenge is not None:  # else this is the second of a double click
            self._state.reveal()


def _report(attempt: Attempt) -> str:
    """Returns HTML with the points, and the errors of the user's, the automatic and the best α."""
    if attempt.yours is None:
        return heading("Scoring …") + paragraph("The best weights are being sought.", "help")
    parts = [heading(f"Your score: {attempt.points} of 100")]
    rivals = attempt.rivals
    results = {
        "Your errors": attempt.yours,
        "Automatic": rivals["automatic"],
        "Best": rivals["best"],
    }
    for label, each in results.items():
        used = ", ".join(f"α{k} = {each.parameters[f'alpha{k}']:.2g}" for k in (1, 2))
        used += "".join(f", {k} = 1/{1 / each.parameters[k]:.0f}" for k in "hH")
        errors = f"{percent(each.error_D)} in D, {percent(each.error_sigma)} in σ"
        parts.append(paragraph(f"{label}: {errors}") + paragraph(used, "help"))
    return "".join(parts)
