"""What a joint fit's posterior says: correlations, profiles, draws and predictions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri, ndtri

from explorer.fields.base import AXES
from explorer.inference.intervals import LEVEL
from explorer.model.readings import place_of
from explorer.model.survey import SYMBOL_OF
from explorer.pipeline.questions import Draw
from explorer.pipeline.result import Result
from explorer.plots.canvas import Canvas, coefficient_span
from explorer.plots.coefficients import PALETTE_OF, coefficient_map
from explorer.plots.spec import COLOUR_OF, CYCLE, GREY, INK, ORANGE, Chart, Map, Plot, Series

if TYPE_CHECKING:
    import pandas as pd

_DRAWN_LINES = 12
_DRAWN_MAPS = 4


def _label(name: str) -> str:
    return SYMBOL_OF.get(name, name)[:16]


def correlation_map(correlation: "pd.DataFrame") -> Map:
    count = len(correlation)
    ticks = tuple((k + 0.5, _label(name)) for k, name in enumerate(correlation.columns))
    upwards = tuple((count - place, label) for place, label in ticks)
    image = correlation.to_numpy()[::-1]
    extent = 0, count, 0, count
    options = {"x_label": "", "y_label": "", "spatial": False, "ticks": (ticks, upwards)}
    return Map("Correlations", image, extent, (-1, 1), "diverging", **options)  # type: ignore[arg-type]


def profile_chart(name: str, profile: "pd.DataFrame") -> Chart:
    values, deviances = profile.to_numpy().T
    limit = np.full(2, chdtri(1, 1 - LEVEL))
    series = (
        Series("", values, deviances, "path", COLOUR_OF.get(name, INK)),
        Series("95 %", values[[0, -1]], limit, "dashed", GREY),
    )
    return Chart(f"Profile of {_label(name)}", _label(name), "deviance", series)


def field_draws(name: str, draws: Sequence[Draw], result: Result, canvas: Canvas) -> list[Plot]:
    """A row of four columns."""
    symbol = SYMBOL_OF[name]
    count = _DRAWN_LINES if canvas.is_line else _DRAWN_MAPS
    values = [canvas.sample(getattr(each, name)) for each in draws[:count]]
    if canvas.is_line:
        lines = [Series("", canvas.x, each, "line", COLOUR_OF[name]) for each in values]
        fit = Series("the fit", canvas.x, canvas.sample(result.fields[name]), "dashed", INK)
        return [canvas.chart(f"Draws of {symbol}", symbol, *lines, fit, width=4)]
    limits = coefficient_span(np.array(values))
    return [
        canvas.plot(f"{symbol}, draw {number}", each, PALETTE_OF[name], limits)
        for number, each in enumerate(values, start=1)
    ]


def one_draw(name: str, draws: Sequence[Draw], number: int, result: Result, canvas: Canvas) -> Plot:
    """In place of the recovered field. On a line, the others form a sheaf behind it."""
    symbol = SYMBOL_OF[name]
    title = f"{symbol}, draw {number}"
    if not canvas.is_line:
        values = canvas.sample(getattr(draws[number], name))
        fit = coefficient_map(title, name, canvas.sample(result.fields[name]), canvas)
        return replace(fit, image=values)
    every = np.array([getattr(each, name)(canvas.x) for each in draws])
    x, y = (np.column_stack([each, np.nan * every[:, 0]]) for each in (0 * every + canvas.x, every))
    sheaf = Series("all draws", x.ravel(), y.ravel(), "faint", GREY)
    return canvas.chart(
        title, symbol, sheaf, Series("", canvas.x, every[number], "line", COLOUR_OF[name])
    )


def with_a_draw(cloud: Plot, draw: Draw) -> Plot:
    """Marks it in a plot of `constant_draws` that shows the first constants."""
    x, y = ([*draw.constants.values(), 0.5][k] for k in (0, 1))
    mark = Series("this draw", np.array([x]), np.array([y]), "rings", ORANGE)
    return replace(cloud, series=(*cloud.series, mark))


def constant_draws(draws: Sequence[Draw], result: Result, most: int) -> list[Plot]:
    """A cloud for each two constants; for a single one, its quantiles."""
    values = {k: np.array([each.constants[k] for each in draws]) for k in result.constants}
    if len(values) == 1:
        ((name, own),) = values.items()
        line = Series("", np.sort(own), (np.arange(len(own)) + 0.5) / len(own))
        chart = Chart(f"Draws of {_label(name)}", _label(name), "share below", (line,))
        return [replace(chart, percent=True, width=2)]
    charts: list[Plot] = []
    for x, y in islice(combinations(values, 2), most):
        best_x, best_y = (np.full(1, result.constants[name].value) for name in (x, y))
        cloud = Series("", values[x], values[y], "dots")
        series = cloud, Series("the fit", best_x, best_y, "star", INK)
        charts.append(Chart(f"{_label(y)} against {_label(x)}", _label(x), _label(y), series))
    return charts


def prediction_chart(table: "pd.DataFrame") -> Chart:
    """Against time, with a 95 % band for each place."""
    axes = [axis for axis in AXES if axis in table]
    series = []
    for (place, own), colour in zip(table.groupby(axes, sort=False), CYCLE, strict=False):
        t, u, std = own.sort_values("t")[["t", "u", "std"]].to_numpy().T
        half = ndtri((1 + LEVEL) / 2) * std
        series.append(Series("", t, u - half, "band", colour, u + half))
        series.append(Series(f"at {place_of(place)}", t, u, "line", colour))
    return Chart("Predicted u, with 95 % bands", "time", "u", tuple(series), width=2)
