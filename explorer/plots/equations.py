"""The equation that a problem or a survey obeys, in LaTeX."""

from explorer.pipeline.plan import is_survey
from explorer.pipeline.problem import Problem
from explorer.survey.survey import Survey

_TRANSPORT = r"\nabla\!\cdot\!(D\nabla u)"
STEADY = rf"-{_TRANSPORT} + \sigma u = f"
_WITH_AMBIENT = rf"-{_TRANSPORT} + \sigma (u - u_a) = f"
_IN_TIME = rf"\partial_t u - {_TRANSPORT} + \sigma u = f"
_WITH_CAPACITY = rf"c\,\partial_t u - {_TRANSPORT} + \sigma (u - u_a) = f"


def equation_of(subject: Problem | Survey) -> str:
    """The subject's equation. That of the paper's pair has no capacity and no ambient level."""
    if subject.steady:
        return STEADY if subject.ambient == 0 else _WITH_AMBIENT
    return _WITH_CAPACITY if is_survey(subject) else _IN_TIME
