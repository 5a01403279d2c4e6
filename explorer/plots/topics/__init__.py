"""Questions about a recovery, answered by plots that fill in, for the app and the lessons."""

from dataclasses import replace

from explorer.plots.spec import with_the_crime_named
from explorer.plots.topics import (
    comparisons,
    design,
    inside,
    posterior,
    readings,
    regularisation,
    sweeps,
    theory,
)
from explorer.plots.topics.base import Context, Frame
from explorer.plots.topics.inside import SINGLE_PLOTS
from explorer.support.errors import InputError

# The app's menu of studies keeps this order.
TOPICS = {
    name: topic
    for module in (inside, sweeps, comparisons, theory, design, posterior, readings, regularisation)
    for name, topic in module.TOPICS.items()
}


def check_view(name: object) -> None:
    """Refuses a name that is neither a single plot's nor a topic's."""
    if not isinstance(name, str) or name not in SINGLE_PLOTS | TOPICS:
        listed = ", ".join(SINGLE_PLOTS | TOPICS)
        raise InputError(f"There is no plot {str(name)[:40]!r}. Use one of {listed}.")


def last_frame(name: str, context: Context) -> Frame:
    """Runs that topic to its end, or refuses it if it does not apply."""
    if obstacle := TOPICS[name].obstacle(context.result):
        raise InputError(f"The view {name} does not suit this result. {obstacle}")
    return [frame for frame in TOPICS[name].frames(context) if frame is not None][-1]


def frame_of(name: str, context: Context) -> Frame:
    """Returns the single plot of that name, or else the last frame of that topic."""
    check_view(name)
    if name in SINGLE_PLOTS:
        frame = Frame([SINGLE_PLOTS[name](context)], 1)
    else:
        frame = last_frame(name, context)
    return replace(
        frame, plots=with_the_crime_named(frame.plots, context.result.settings.inverse_crime)
    )
