"""Questions about a recovery, answered by plots that fill in, for the app and the lessons."""

from explorer.topics import comparisons, inside, sweeps, theory
from explorer.topics.base import Topic

TOPICS: dict[str, Topic] = inside.TOPICS | sweeps.TOPICS | comparisons.TOPICS | theory.TOPICS
