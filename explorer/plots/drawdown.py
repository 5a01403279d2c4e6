"""The diagnostic plot of a pumping test: the drawdown and its derivative, on logarithmic axes."""

import numpy as np

from explorer.fields.base import Field
from explorer.model.survey import MEASURED, Experiment
from explorer.pipeline.result import Result
from explorer.plots.labels import labelled
from explorer.plots.spec import Chart, Series
from explorer.plots.surveys import experiment_title, traces_in_time
from explorer.support.arrays import Array

_WINDOW = 0.25  # in ln t; within the smoothing that Bourdet and others (1989) advise
_RATE_CHANGE = 0.1  # of a well's largest rate, between two points; from there a new period begins
_MOST_POINTS = 120
_MOST_SENSORS = 3
_DECADES = 3.5  # below the largest drawdown; less is noise


def is_a_well_test(experiment: Experiment) -> bool:
    has_wells = "wells" in experiment.sources and len(experiment.readings.frames[0]) > 4
    return has_wells and experiment.initial != MEASURED


def log_derivative(times: Array, values: Array, at: Array) -> Array:
    """d/d ln t, as the slope of a line that is fitted within a Gaussian window."""
    gaps = np.log(times) - np.log(at)[:, None]
    widths = np.maximum(np.sort(np.abs(gaps), axis=1)[:, min(2, len(times) - 1), None] / 2, _WINDOW)
    weights = np.exp(-((gaps / widths) ** 2) / 2)
    gaps -= np.average(gaps, axis=1, weights=weights, keepdims=True)
    return (weights * gaps) @ values / np.maximum(np.vecdot(weights, gaps**2), 1e-300)


def _longest_period(experiment: Experiment, began: float, at: Array) -> Array:
    """Those times since `began` that span the most of ln t between two changes of any rate."""
    times = began + at
    changes = np.zeros(len(at) - 1, bool)
    for well in experiment.all_wells:
        rate = 1.0 * ((well.start < times) & (times <= well.stop))
        if isinstance(well.rate, Field) and "t" in well.rate.variables:
            rate *= well.rate.at_times(times, np.array(well.at))
        changes |= np.abs(np.diff(rate)) > _RATE_CHANGE * np.abs(rate).max()
    return max(np.split(at, np.flatnonzero(changes) + 1), key=lambda each: each[-1] / each[0])


def drawdown_chart(result: Result, number: int) -> Chart:
    """The fit's derivative is smoothed as that of the readings is, so that the two compare.

    Both keep to one period of pumping. Across a stop they would dip, as under a water table.
    """
    survey = result.observed
    survey = survey.at({name: result.constants[name].value for name in survey.parameters})
    site = survey.sites()[number]
    readings = site.readings
    fitted = result.recovery.fitted[number]
    began = max(
        min(each.start for each in site.experiment.all_wells), min(site.experiment.start, 0.0)
    )
    rest = site.rest_of(readings.sensor)
    largest = max(readings.values - rest, key=abs)
    traces = traces_in_time(readings)[:_MOST_SENSORS]

    def shown(values: Array) -> Array:
        return np.where(values > abs(largest) * 10**-_DECADES, values, np.nan)

    series: list[Series] = []
    for trace in traces:
        own = trace.readings[(trace.x > began) & np.isfinite(fitted[trace.readings])]
        if len(own) < 2:
            continue
        times = readings.frames[0][readings.frames[1][own]] - began
        seen, model = (np.sign(largest) * (e - rest)[own] for e in (readings.values, fitted))
        spread = np.geomspace(times[0], times[-1], _MOST_POINTS)
        some = np.unique(np.searchsorted(times, spread).clip(max=len(times) - 1))
        at = times[some]
        period = _longest_period(site.experiment, began, at)
        within = (period[0] <= times) & (times <= period[-1])
        slopes, of_model = (
            np.abs(log_derivative(times[within], each[within], period)) for each in (seen, model)
        )
        name = trace.label if len(traces) > 1 else "readings"
        series += [
            Series(name, at, shown(seen[some]), "points", trace.colour),
            Series("", at, shown(model[some]), "line", trace.colour),
            Series("" if series else "derivative", period, shown(slopes), "crosses", trace.colour),
            Series("", period, shown(of_model), "dashed", trace.colour),
        ]
    title = "Drawdown and its derivative" if largest < 0 else "Rise and its derivative"
    if len(survey.experiments) > 1:
        title += f": {experiment_title(survey, number)}"
    chart = Chart(title, "time", "change of u", tuple(series), log_x=True, log_y=True, width=2)
    return labelled(chart, survey.labels)
