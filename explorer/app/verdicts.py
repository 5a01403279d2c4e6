"""The strip that says how far to trust each coefficient, and offers what would do better."""

from html import escape
from typing import Any

from explorer.app.kit import Kit, markup_of
from explorer.app.state import State
from explorer.assessment.alternatives import Alternative
from explorer.assessment.sentences import as_one
from explorer.assessment.verdicts import GOOD
from explorer.model.survey import SYMBOL_OF

_WATCHED = ["result", "current", "solving", "verdicts", "unchecked", "lesson", "challenge", "view"]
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


class Verdicts:
    """It keeps its height while it waits, so that the plots below stay where they are."""

    def __init__(self, state: State, kit: Kit) -> None:
        self._state, self._cards = state, kit.html("", "ce-grow verdicts-strip")
        self._button = kit.button("Use the joint method", lambda: state.change(**self._remedy))
        self._button.visible = state.settings.method != "joint"
        self._last: dict[str, str] = {}
        self._other = kit.button("", self._open_alternative)
        self._other.visible = False
        self.layout = kit.row("ce-bar", self._cards, self._button, self._other)
        state.param.watch(lambda *_: self._refresh(), _WATCHED)
        self._refresh()

    @property
    def _remedy(self) -> dict[str, Any]:
        """D's comes first, since σ inherits its error; unless D is good as it is."""
        verdicts = self._state.verdicts.values() if self._state.current else ()
        offering = [each for each in verdicts if each["try"]]
        return min(offering, key=lambda each: each.level == GOOD)["try"] if offering else {}

    @property
    def _alternative(self) -> Alternative | None:
        """The first that a verdict names, if the equation can hold it."""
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
        state, result = self._state, self._state.result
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
            self._other.label = (
                f"Allow for {_NOUNS.get(alternative.suspect, 'that')}" if alternative else ""
            )


def _label_of(remedy: dict[str, Any]) -> str:
    if "method" in remedy:
        return "Use the joint method"
    if [*remedy] == ["penalty"]:
        return "Use total variation" if remedy["penalty"] else "Use the usual penalty"
    return "Use the flattest state" if "step_two" in remedy else "Use automatic settings"


def _card(level: str, markup: str, spacer: str = "") -> str:
    unseen = f'<div class="spacer">{spacer}</div>' * bool(spacer)
    return f'<div class="judged is-{level}"><div>{markup}</div>{unseen}</div>'
