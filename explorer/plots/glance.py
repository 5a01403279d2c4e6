"""All experiments of a survey at a glance."""

from dataclasses import replace

import numpy as np

from explorer.pipeline.result import Result
from explorer.plots.canvas import span, symmetric_limits
from explorer.plots.labels import labelled
from explorer.plots.spec import Map, Plot
from explorer.plots.surveys import experiment_title, fit_charts
from explorer.support.arrays import Array

_MOST_CHARTS = 12


def glance_plots(result: Result) -> list[Plot]:
    """In four columns: a chart for each, or for many a row each of two maps."""
    survey = result.observed
    count = len(survey.experiments)
    if count <= _MOST_CHARTS:
        width = 2 if count <= 4 else 1
        return [
            replace(fit_charts(result, k, width)[0], title=experiment_title(survey, k))
            for k in range(count)
        ]
    values = [each.readings.values for each in survey.experiments]
    residuals = [own - fitted for own, fitted in zip(values, result.recovery.fitted, strict=True)]
    tables = _by_sensor(result, values), _by_sensor(result, residuals)
    extent = 0.5, tables[0].shape[1] + 0.5, 0.5, count + 0.5
    plots = (
        Map("Readings", tables[0], extent, span(tables[0]), "cividis"),
        Map("Residuals", tables[1], extent, symmetric_limits(tables[1]), "diverging"),
    )
    axes = {"x_label": "sensor", "y_label": "experiment"}
    return [labelled(replace(e, spatial=False, width=2, **axes), survey.labels) for e in plots]  # type: ignore[arg-type]


def _by_sensor(result: Result, values: list[Array]) -> Array:
    """The mean over each one's times."""
    every = [each.readings for each in result.observed.experiments]
    table = np.full((len(every), max(len(each.points) for each in every)), np.nan, np.float32)
    for row, readings, own in zip(table, every, values, strict=True):
        means = np.bincount(readings.sensor, own) / np.bincount(readings.sensor)
        row[: len(means)] = means
    return table
