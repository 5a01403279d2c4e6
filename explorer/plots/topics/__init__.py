"""Questions about a recovery, answered by plots that fill in, for the app and the lessons."""

from explorer.plots.topics import (
    comparisons,
    design,
    hands_on,
    inside,
    open_problems,
    posterior,
    second_step,
    sweeps,
    theory,
    well_tests,
)
from explorer.plots.topics.base import Topic

TOPICS: dict[str, Topic] = inside.TOPICS | sweeps.TOPICS | second_step.TOPICS
TOPICS |= comparisons.TOPICS | theory.TOPICS | open_problems.TOPICS | design.TOPICS
TOPICS |= posterior.TOPICS | well_tests.TOPICS | hands_on.TOPICS
