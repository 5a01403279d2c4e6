"""Plots of a joint fit's posterior: correlations, profiles, draws, predictions and suggestions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri, ndtri

from explorer.fem.fields.base import AXES
from explorer.joint.uncertainty import LEVEL
from explorer.pipeline.questions import Draw
from explorer.pipeline.result import Result
from explorer.pipeline.suggestions import Suggestions
from explorer.plots.canvas import Canvas, coefficient_span
from explorer.plots.fields import PALETTE_OF, coefficient_map
from explorer.plots.spec import (
    BLUE,
    COLOUR_OF,
    CYCLE,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    Chart,
    Map,
    Plot,
    Series,
    level_line,
    with_series,
)
from explorer.plots.surveys import added_sensors, marked
from explorer.support.formatting import percent
from explorer.survey.readings import place_of
from explorer.survey.survey import SYMBOL_OF

if TYPE_CHECKING:
    import pandas as pd


_DRAWN_LINES = 12
_DRAWN_MAPS = 4
_RANKS = (ORANGE, SKY, PURPLE)  # all later ones share the last
_MOST_MARKED = 40


def _label(name: str) -> str:
    return SYMBOL_OF.get(name, name)[:16]


def correlation_map(correlation: "pd.DataFrame") -> Map:
    """The matrix of the constants' correlations, with its first row at the top."""
    count = len(correlation)
    ticks = tuple((k + 0.5, _label(name)) for k, name in enumerate(correlation.columns))
    upwards = tuple((count - place, label) for place, label in ticks)
    image = correlation.to_numpy()[::-1]
    extent = 0, count, 0, count
    options = {"x_label": "", "y_label": "", "spatial": False, "ticks": (ticks, upwards)}
    return Map("Correlations", image, extent, (-1, 1), "diverging", **options)  # type: ignore[arg-type]


def profile_chart(name: str, profile: "pd.DataFrame") -> Chart:
    """A constant's profile likelihood, with the χ² quantile that bounds its 95 % interval."""
    values, deviances = profile.to_numpy().T
    limit = np.full(2, chdtri(1, 1 - LEVEL))
    series = (
        Series("", values, deviances, "path", COLOUR_OF.get(name, INK)),
        Series("95 %", values[[0, -1]], limit, "dashed", GREY),
    )
    return Chart(f"Profile of {_label(name)}", _label(name), "deviance", series)


def field_draws(name: str, draws: Sequence[Draw], result: Result, canvas: Canvas) -> list[Plot]:
    """Some draws of a coefficient in a row of four columns: a chart of curves, or four maps."""
    symbol = SYMBOL_OF[name]
    count = _DRAWN_LINES if canvas.is_line else _DRAWN_MAPS
    values = [canvas.sample(getattr(each, name)) for each in draws[:count]]
    if canvas.is_line:
        lines = [canvas.curve("", each, "line", COLOUR_OF[name]) for each in values]
        fit = canvas.curve("the fit", result.fields[name], "dashed", INK)
        return [canvas.chart(f"Draws of {symbol}", symbol, *lines, fit, width=4)]
    limits = coefficient_span(np.array(values))
    return [
        canvas.plot(f"{symbol}, draw {number}", each, PALETTE_OF[name], limits, quantity=name)
        for number, each in enumerate(values, start=1)
    ]


def one_draw(name: str, draws: Sequence[Draw], number: int, result: Result, canvas: Canvas) -> Plot:
    """One draw in the colours of the recovered field. On a line, the others lie behind it.

    The `number` counts from 0, and the title from 1.
    """
    symbol = SYMBOL_OF[name]
    title = f"{symbol}, draw {number + 1}"
    if not canvas.is_line:
        fit = coefficient_map(title, name, canvas.sample(result.fields[name]), canvas)
        return replace(fit, image=canvas.sample(getattr(draws[number], name)))
    every = np.array([getattr(each, name)(canvas.x) for each in draws])
    x, y = (np.column_stack([each, np.nan * every[:, 0]]) for each in (0 * every + canvas.x, every))
    own = canvas.curve("", every[number], "line", COLOUR_OF[name])
    return canvas.chart(
        title, symbol, Series("all draws", x.ravel(), y.ravel(), "faint", GREY), own
    )


def with_a_draw(cloud: Plot, draw: Draw) -> Plot:
    """Marks the draw in the first plot of `constant_draws`."""
    x, y = ([*draw.constants.values(), 0.5][k] for k in (0, 1))
    return with_series(cloud, Series("this draw", np.array([x]), np.array([y]), "rings", ORANGE))


def constant_draws(draws: Sequence[Draw], result: Result, most: int) -> list[Plot]:
    """A cloud of the draws for each two constants.

    A single constant gets its distribution function.
    """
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
    """The predicted u against time, with a 95 % band for each place."""
    axes = [axis for axis in AXES if axis in table]
    series = []
    for (place, own), colour in zip(table.groupby(axes, sort=False), CYCLE, strict=False):
        t, u, std = own.sort_values("t")[["t", "u", "std"]].to_numpy().T
        half = ndtri((1 + LEVEL) / 2) * std
        series.append(Series("", t, u - half, "band", colour, u + half))
        series.append(Series(f"at {place_of(place)}", t, u, "line", colour))
    return Chart("Predicted u, with 95 % bands", "time", "u", tuple(series), width=2)


def interval_chart(table: "pd.DataFrame") -> Chart:
    """The predicted u with its 95 % interval, place by place. Two times stand side by side."""
    axes = [axis for axis in AXES if axis in table]
    series = []
    groups = zip(table.groupby(axes, sort=False), CYCLE, strict=False)
    for number, ((place, own), colour) in enumerate(groups, start=1):
        u, std = own[["u", "std"]].to_numpy().T
        half = ndtri((1 + LEVEL) / 2) * std
        x = number + (np.arange(len(u)) - (len(u) - 1) / 2) / (4 * len(u))
        bars = np.column_stack([u - half, u + half, np.nan * u]).ravel()
        series.append(Series("", x.repeat(3), bars, "line", colour))
        series.append(Series(f"at {place_of(place)}", x, u, "squares", colour))
    title = "Predicted u, with 95 % intervals"
    return Chart(title, "place, in the table's order", "u", tuple(series), x_counts=True)


def suggestion_plot(found: Suggestions, canvas: Canvas) -> Plot:
    """How far one more measurement would lower the uncertainty, wherever it is made.

    Rings mark the suggestions. The legend gives the reduction by each one alone, which is what a
    click on it brings.
    """
    tried, choice, data = found.tried, found.choice, found.result.observed
    title = f"Gain for {' and '.join(SYMBOL_OF[name] for name in found.targets)}"
    heights = choice.alone[choice.chosen]
    marks = []
    for rank, colour in enumerate(_RANKS[: len(choice.chosen)]):
        last = len(choice.chosen) if rank + 1 == len(_RANKS) else rank + 1
        label = (
            f"{rank + 1}"
            + f"–{last}" * (last > rank + 1)
            + f": {percent(heights[rank:last].max())}"
        )
        points = found.points[rank:last]
        if canvas.is_line:
            marks.append(Series(label, points[:, 0], heights[rank:last], "rings", colour))
        else:
            x, y = (points[:, "xyz".index(axis)] for axis in canvas.labels)
            marks.append(Series(label, x, y, "rings", colour))
    if canvas.is_line:
        sensors = data.points[:, 0] if len(data.points) <= _MOST_MARKED else np.empty(0)
        curve = Series("", tried[:, 0], choice.alone, "line" if len(tried) > 2 else "points", BLUE)

        own = Series("sensors" * bool(len(sensors)), sensors, 0 * sensors, "points", GREY)
        added = added_sensors(data)[:, 0]
        marks += [Series("added", added, 0 * added, "squares", PURPLE)] * bool(len(added))
        plot: Plot = canvas.chart(title, "less uncertainty", curve, level_line(canvas.x), own)
    else:
        limits = 0.0, max(float(choice.alone.max()), 1e-6)
        plot = canvas.plot(title, canvas.paint(tried, choice.alone, reach=1.6), "viridis", limits)
        plot = marked(plot, survey) if (survey := found.result.survey) else plot
    quantity = "_".join(["gain", *found.targets])
    return replace(with_series(plot, *marks), percent=True, quantity=quantity)


def suggestion_figure(found: Suggestions) -> tuple[list[Plot], int]:
    """The suggestions as a figure of their own, and its number of columns."""
    plot = suggestion_plot(found, Canvas(found.result.domain, pixels=240))
    return [replace(plot, width=2, note=f"by a further {found.noun}")], 2
