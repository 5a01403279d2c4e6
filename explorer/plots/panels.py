"""The plots of whatever the public functions hand out, all together or by name."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.studies.rates import has_a_crime, is_of_rates, is_study
from explorer.pipeline.suggestions import Suggestions
from explorer.plots.canvas import Canvas
from explorer.plots.curves import rate_charts
from explorer.plots.posterior import suggestion_figure
from explorer.plots.spec import Plot, with_the_crime_named
from explorer.plots.standard import result_plots
from explorer.plots.topics import frame_of
from explorer.plots.topics.base import Context, source_of
from explorer.support.errors import InputError
from explorer.support.typed import as_list

_MOST_COLUMNS = 3
_SEEDS = 3  # of a topic that is a study


def plots_of(subject: Any, panels: Any, session: Session) -> tuple[Sequence[Plot], int]:
    """Returns the plots with those names, or else the usual ones, and their number of columns."""
    import pandas as pd

    names = [] if panels is None else as_list(panels)
    if isinstance(subject, pd.DataFrame) and (is_study(subject) or is_of_rates(subject)):
        charts = rate_charts(subject)
        for name in (name for name in names if name not in charts):
            raise InputError(f"A study has no plot {str(name)[:40]!r}. Use {' or '.join(charts)}.")
        chosen = [charts[name] for name in names or charts]
        return with_the_crime_named(chosen, has_a_crime(subject)), len(chosen)
    if isinstance(subject, Suggestions) and not names:
        return suggestion_figure(subject)
    if not isinstance(subject, Result):
        raise InputError(
            f"Cannot plot this {type(subject).__name__}{' by name' * bool(names)}. Give a Result, "
            "a table from study or rates, or Suggestions without a name."
        )
    if not names:
        return result_plots(subject)
    canvas = Canvas(subject.domain, pixels=240)
    context = Context(session, source_of(subject), subject, canvas, _SEEDS)
    frames = [frame_of(name, context) for name in names]
    for name, frame in zip(names, frames, strict=True):
        if not frame.plots:
            raise InputError(f"The view {name} is a table, and has no plot. Use explore().view.")
    if len(frames) == 1:
        return frames[0].plots, frames[0].columns
    plots = [replace(each, width=1, height=1) for frame in frames for each in frame.plots]
    return plots, 2 if len(plots) == 4 else min(len(plots), _MOST_COLUMNS)
