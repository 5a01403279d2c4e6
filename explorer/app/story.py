"""The equation, and what its coefficients mean."""

from explorer.app.kit import Kit
from explorer.app.state import State
from explorer.pipeline.plan import is_survey
from explorer.plots.typeset import typeset

_TRANSPORT = r"\nabla\!\cdot\!(D\nabla u)"
STEADY = rf"-{_TRANSPORT} + \sigma u = f"
_IN_TIME = rf"\partial_t u - {_TRANSPORT} + \sigma u = f"
_SURVEY = rf"c\,\partial_t u - {_TRANSPORT} + \sigma (u - u_a) = f"
_MEANING = (
    '<p><b class="of-D">D</b> says how easily heat or groundwater flows, and '
    '<b class="of-sigma">σ</b> how fast it leaks away. We seek both from noisy readings of u.</p>'
)


class Story:
    def __init__(self, state: State, kit: Kit) -> None:
        self._state, self.layout = state, kit.html("", "ce-story")
        state.param.watch(lambda *_: self._refresh(), ["source", "lesson"])
        self._refresh()

    def _refresh(self) -> None:
        state = self._state
        equation = STEADY if state.steady else _SURVEY if is_survey(state.source) else _IN_TIME
        self.layout.param.update(object=typeset(equation) + _MEANING, visible=state.lesson is None)
