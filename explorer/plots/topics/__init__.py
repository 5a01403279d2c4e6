"""Questions about a recovery, answered by plots that fill in, for the app and the lessons."""

from explorer.plots.topics import comparisons, design, inside, posterior, readings, sweeps, theory

# The app's menu of studies keeps this order.
TOPICS = {
    name: topic
    for module in (inside, sweeps, comparisons, theory, design, posterior, readings)
    for name, topic in module.TOPICS.items()
}
