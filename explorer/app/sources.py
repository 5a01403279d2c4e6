"""What the app offers for a source."""

from dataclasses import dataclass

from explorer.pipeline.plan import (
    OF_THE_PAIR,
    SETTINGS_OF,
    Source,
    is_survey,
    problem_of,
    sought_fields,
    true_order,
)
from explorer.plots.equations import equation_of
from explorer.plots.topics import TOPICS

BRUSH, HAND = "brush", "hand"  # the tools: one paints the truth, the other moves sensors
MEANING = (
    '<p><b class="of-D">D</b> says how easily heat or groundwater flows, and '
    '<b class="of-sigma">σ</b> how fast it leaks away. We seek both from noisy readings of u.</p>'
)


@dataclass(frozen=True)
class Repertoire:
    """What the app shows and allows for one source, whatever the settings."""

    equation: str  # in LaTeX
    tools: list[str]
    idle_controls: set[str]  # those that would have no effect
    closed_topics: set[str]  # those that no choice of method makes apply
    has_a_set_up: bool  # which can be drawn before anything is fitted


def repertoire_of(source: Source) -> Repertoire:
    """Says what a source offers. Only here do the views tell a survey from the paper's pair."""
    problem = problem_of(source)
    subject = problem or source
    assert not isinstance(subject, str)
    idle = {"outliers"} if problem else {"noise", "seed", "exact", "inverse_crime", *OF_THE_PAIR}
    if true_order(subject) is None:
        idle.add("memory_order")
    if subject.steady:
        idle |= {"T1", "T2", "window", "tau", "order"}
    if is_survey(source):
        fields = sought_fields(subject)
        closed = set()
        tools = [BRUSH] * bool({"D", "sigma"} & {*fields}) + [HAND]
        idle |= {*OF_THE_PAIR, "inverse_crime"}
        idle |= {each for name, own in SETTINGS_OF.items() if name not in fields for each in own}
        if not fields:
            idle |= {"H", "penalty", "auto"}
        if "sigma" not in fields or not subject.domain.bounded:
            idle |= {"exact", "formula"}
        if not subject.domain.bounded:
            idle.add("D_boundary")
    else:
        closed = {name for name, each in TOPICS.items() if each.of_surveys}
        tools = [BRUSH]
    if problem is None or subject.domain.dimension == 3:
        tools = []
        idle.add("tools")
    has_a_set_up = problem is None and is_survey(source)
    return Repertoire(equation_of(subject), tools, idle, closed, has_a_set_up)
