"""A pumping test as its practitioners plot it."""

import numpy as np

from explorer.pipeline.result import Result
from explorer.plots.spec import Chart
from explorer.plots.surveys import MOST_EXPERIMENTS, drawdown_chart, is_a_well_test
from explorer.plots.topics.base import Context, Frame, Frames, Topic


def _well_tests(result: Result) -> list[int]:
    return [k for k, each in enumerate(result.observed.experiments) if is_a_well_test(each)]


def _facts(chart: Chart) -> dict[str, float]:
    """Of the first sensor's fit."""
    times, change = chart.series[1].x, chart.series[1].y
    derivative = chart.series[3].y
    slopes = np.diff(np.log(change)) / np.diff(np.log(times))
    return {
        "first_slope": float(slopes[np.isfinite(slopes)][0]),
        "last_derivative": float(np.nan_to_num(derivative[-1])),
        "largest_derivative": float(np.nanmax(derivative)),
    }


def _drawdown(context: Context) -> Frames:
    result = context.result
    charts = [drawdown_chart(result, k) for k in _well_tests(result)[:MOST_EXPERIMENTS]]
    has_a_curve = charts[0].series and np.isfinite(charts[0].series[1].y).sum() > 2
    facts = _facts(charts[0]) if has_a_curve else {}
    yield Frame(charts, 2 if len(charts) == 1 else 4, facts=facts)


TOPICS = {
    "drawdown": Topic(
        "Drawdown on logarithmic axes",
        "Crosses are the derivative by ln t. It levels off at rate/4πD. A slope of one at the "
        "start is the well's storage; a late fall is leakage or a river, and a doubling a barrier.",
        _drawdown,
        lambda result: None if _well_tests(result) else "This needs a well, read over time.",
        "unconfined-aquifer",
        "joint",
        of_surveys=True,
    )
}
