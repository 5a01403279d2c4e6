"""A camera's readings as pictures: measured, fitted, and what is left."""

from dataclasses import replace

import numpy as np

from explorer.model.survey import Survey
from explorer.pipeline.result import Result
from explorer.plots.canvas import Canvas, span, symmetric_limits
from explorer.plots.labels import labelled
from explorer.plots.spec import Plot
from explorer.support.arrays import Array

_FEWEST_PIXELS = 300


def is_film(survey: Survey, number: int) -> bool:
    """One picture counts too."""
    pixels = len(survey.experiments[number].readings.points)
    return survey.domain.dimension == 2 and pixels > _FEWEST_PIXELS


def frame_plots(result: Result, number: int, canvas: Canvas, frame: int) -> list[Plot]:
    """All frames share their colours."""
    readings = result.observed.experiments[number].readings
    times, frames = readings.frames
    own = frames == frame
    fitted = result.recovery.fitted[number]
    residuals = readings.values - fitted
    colours = span(readings.values)

    def picture(values: Array) -> Array:
        at_sensors = np.full(len(readings.points), np.nan)
        at_sensors[readings.sensor[own]] = values[own]
        return canvas.paint(readings.points, at_sensors)

    plots = [
        canvas.plot("Readings", picture(readings.values), "cividis", colours),
        canvas.plot("Fit to the readings", picture(fitted), "cividis", colours),
        canvas.plot("Residuals", picture(residuals), "diverging", symmetric_limits(residuals)),
    ]
    note = f"t = {times[frame]:.4g}" if len(times) > 1 else ""
    return [labelled(replace(each, note=note), result.observed.labels) for each in plots]
