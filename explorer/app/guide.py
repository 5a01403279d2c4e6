"""The bar that leads through a lesson or a challenge."""

from html import escape

from explorer.app.kit import Kit, heading, paragraph
from explorer.app.scheduler import Work
from explorer.app.state import State
from explorer.methods.recovery import silently
from explorer.support.formatting import percent
from explorer.teaching.challenge import Score, score


class Guide:
    def __init__(self, state: State, kit: Kit) -> None:
        self._state = state
        self._lane = state.new_lane()
        self._text = kit.html("", "ce-fit guide-text")
        self._back = kit.button("Back", lambda: self._step(-1))
        self._next = kit.button("Next", lambda: self._step(1), primary=True)
        self._reveal = kit.button("Reveal and score", self._score, primary=True)
        close = kit.button("Close", self._close)
        buttons = kit.row("ce-bar", self._back, self._next, self._reveal, close)
        self.layout = kit.column("ce-card ce-lesson ce-stack ce-fit", self._text, buttons)
        state.param.watch(
            lambda *_: self._refresh(), ["lesson", "lesson_step", "challenge", "score"]
        )
        self._refresh()

    def _refresh(self) -> None:
        state, lesson = self._state, self._state.lesson
        self._back.param.update(visible=lesson is not None, disabled=state.lesson_step == 0)
        self._next.visible = lesson is not None
        self._reveal.param.update(visible=state.challenge is not None, disabled=False)
        self.layout.visible = bool(lesson or state.challenge or state.score)
        if lesson is not None:
            step, count = lesson.steps[state.lesson_step], len(lesson.steps)
            self._next.label = "Next" if state.lesson_step + 1 < count else "Finish"
            answer = f"<details><summary>Answer</summary>{escape(step.answer)}</details>" * bool(
                step.answer
            )
            title = heading(f"{lesson.title} · {state.lesson_step + 1} of {count}")
            self._text.object = (
                f"{title}<p>{escape(step.text)}</p><p><b>{escape(step.question)}</b></p>{answer}"
            )
        elif state.challenge is not None:
            self._text.object = heading(f"Challenge {state.challenge.name}") + paragraph(
                "Tune α1 and α2 until the residuals look like noise and D and σ look plausible. "
                "The L-curves under Studies may help."
            )
        elif state.score is not None:
            self._text.object = _report(state.score)

    def _step(self, by: int) -> None:
        state = self._state
        if state.lesson is None:  # the second of a double click
            return
        if state.lesson_step + by < len(state.lesson.steps):
            state.go_to_step(state.lesson, max(state.lesson_step + by, 0))
        else:
            state.param.update(lesson=None, view="learn")

    def _close(self) -> None:
        state = self._state
        self._lane.cancel()
        if state.challenge is not None:
            state.open("bumps-2d")
        state.param.update(lesson=None, score=None)

    def _score(self) -> None:
        state, challenge, settings = self._state, self._state.challenge, self._state.settings
        if challenge is None:
            return

        def work() -> Work:
            yield (yield from silently(score(challenge, settings, state.new_session())))

        def show(outcome: Score) -> None:
            if state.challenge is not challenge:
                return
            state.param.update(challenge=None, view="recovery")
            state.load(challenge.problem, outcome.yours.settings)
            state.pinned = {"best": outcome.best, "automatic": outcome.automatic}
            state.score = outcome

        def fail(message: str) -> None:
            state.error, self._reveal.disabled = message, False

        self._reveal.disabled = True
        self._lane.submit(work(), show, fail, state.policy.study_seconds)


def _report(outcome: Score) -> str:
    parts = [heading(f"Your score: {outcome.points} of 100")]
    results = {"Your errors": outcome.yours, "Automatic": outcome.automatic, "Best": outcome.best}
    for label, each in results.items():
        used = ", ".join(f"α{k} = {each.parameters[f'alpha{k}']:.2g}" for k in (1, 2))
        used += "".join(f", {k} = 1/{1 / each.parameters[k]:.0f}" for k in "hH")
        errors = f"{percent(each.error_D)} in D, {percent(each.error_sigma)} in σ"
        parts.append(paragraph(f"{label}: {errors}") + paragraph(used, "help"))
    return "".join(parts)
