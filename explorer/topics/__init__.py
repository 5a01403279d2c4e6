"""Questions about a recovery, each answered by plots that fill in. The app and lessons show them."""

from explorer.topics import comparisons, inside, sweeps, theory
from explorer.topics.base import Topic

TOPICS: dict[str, Topic] = inside.TOPICS | sweeps.TOPICS | comparisons.TOPICS | theory.TOPICS
