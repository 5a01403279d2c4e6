"""The equation that a problem or a survey obeys, in LaTeX."""

from explorer.pipeline.plan import is_survey
from explorer.pipeline.problem import Problem
from explorer.survey.survey import Survey

_TRANSPORT = r"\nabla\!\cdot\!(D\nabla u)"
STEADY = rf"-{_TRANSPORT} + \sigma u = f"
_WITH_AMBIENT = rf"-{_TRANSPORT} + \sigma (u - u_a) = f"
_IN_TIME = rf"\partial_t u - {_TRANSPORT} + \sigma u = f"
# The storage term, by the kind of memory. v is the mean level in the store or the layer.
_STORED = {None: r"c\,\partial_t u", "order": r"c\,\partial_t^{\gamma} u"}
_WITH_A_STORE = r"\partial_t (c u + c_2 v)"


def equation_of(subject: Problem | Survey) -> str:
    """The subject's equation. That of the paper's pair has no capacity and no ambient level."""
    if subject.steady:
        return STEADY if subject.ambient == 0 else _WITH_AMBIENT
    stored = _STORED.get(subject.memory and subject.memory.kind, _WITH_A_STORE)
    return f"{stored} {_WITH_AMBIENT}" if is_survey(subject) else _IN_TIME
