"""Charts of how a recovery went: against its iterations, over the settings tried, and in time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from explorer.paper.pair import Measurements
from explorer.pipeline.result import Result
from explorer.pipeline.store import World
from explorer.plots.spec import (
    BLUE,
    COLOUR_OF,
    CYCLE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PAIR_SYMBOLS,
    Chart,
    Series,
    Style,
)
from explorer.support.arrays import Array

Rows = Sequence[tuple[Any, ...]]  # laid out as HISTORY_COLUMNS
_COLUMN_OF = {"D": 5, "sigma": 6}


def _column(rows: Rows, index: int) -> Array:
    return np.array([np.nan if row[index] is None else row[index] for row in rows], float)


def _known(label: str, x: Array, y: Array, colour: str, style: Style = "path") -> Series:
    """A curve through those points at which y is known."""
    known = np.isfinite(y)
    return Series(label, x[known], y[known], style, colour)


def error_chart(rows: Rows, marked: int | None = None) -> Chart:
    """The true errors of D and σ at each iteration, with a star at the one that is `marked`."""
    series = tuple(
        _known(symbol, _column(rows, 1), _column(rows, _COLUMN_OF[name]), COLOUR_OF[name])
        for name, symbol in PAIR_SYMBOLS.items()
    )
    if marked is not None:
        places = [
            (each.x[k], each.y[k]) for each in series if (k := min(marked, len(each.x) - 1)) >= 0
        ]
        x, y = np.reshape(places, (-1, 2)).T
        series += (Series("", x, y, "star", INK),)
    return Chart("Error while iterating", "iteration", "error", series, log_y=True, percent=True)


def objective_chart(rows: Rows) -> Chart:
    """The two terms of Tikhonov's functional at each iteration.

    The steps of a method follow each other along the axis, with a gap between them.
    """
    x, misfit, penalty = np.arange(len(rows), dtype=float), _column(rows, 3), _column(rows, 4)
    gaps = [k for k in range(1, len(rows)) if rows[k][0] != rows[k - 1][0]]
    penalty[penalty < 1e-9 * misfit] = np.nan  # a constant start has none but rounding
    x, misfit, penalty = (np.insert(each, gaps, np.nan) for each in (x, misfit, penalty))
    series = (
        Series("misfit", x, misfit, "path", GREEN),
        Series("penalty", x, penalty, "path", ORANGE),
    )
    return Chart("Misfit and penalty", "iteration", "value", series, log_y=True)


def trail_chart(trail: Sequence[tuple[float | None, ...]], has_truth: bool) -> Chart:
    """For each setting tried, oldest first: the errors in D and σ, or else the RMS residual."""
    x, lines = np.arange(1.0, len(trail) + 1), PAIR_SYMBOLS if has_truth else {"c": ""}
    series = tuple(
        _known(label, x, _column(trail, k), COLOUR_OF[name])
        for k, (name, label) in enumerate(lines.items())
    )
    label = "error" if has_truth else "RMS residual"
    return Chart("Settings tried", "try", label, series, log_y=True, percent=has_truth)


def race_charts(results: Mapping[str, Result]) -> list[Chart]:
    """Each method's errors against all the iterations, and all the PDE solves, spent so far."""
    charts = []
    for name, symbol in PAIR_SYMBOLS.items():
        for index, x_label in ((1, "iterations"), (2, "PDE solves")):
            series = []
            for (label, result), colour in zip(results.items(), CYCLE, strict=False):
                rows = result.history_rows
                spent, first = _column(rows, index), _column(rows, 1) == 0
                for start in np.flatnonzero(first)[1:]:
                    spent[start:] += rows[start - 1][index]
                series.append(_known(label, spent, _column(rows, _COLUMN_OF[name]), colour, "line"))
            title = f"Error in {symbol} against {x_label}"
            charts.append(Chart(title, x_label, "error", tuple(series), log_y=True, percent=True))
    return charts


def time_charts(measurements: Measurements, world: World | None) -> list[Chart]:
    """u and f at the point nearest the domain's centre, with the two windows marked."""
    domain, points = measurements.domain, measurements.points
    seen = np.isfinite(measurements.first.values).any(axis=0)
    station = int(np.where(seen, domain.distance(points), -np.inf).argmax())
    place = points[station : station + 1]
    times = [np.asarray(each.times) for each in measurements.observations]
    measured = np.concatenate([each.values[:, station] for each in measurements.observations])
    lines = {"u": [Series("measured", np.concatenate(times), measured, "dots", GREY)], "f": []}
    if world is not None:
        problem, solution = world.problem, world.pair.solution
        steps = np.unique(np.linspace(0, round(problem.T2 / problem.time_step), 500).astype(int))
        at_place = world.reference.space.interpolation(place) @ solution.modes.T
        t = steps * problem.time_step
        lines["u"].append(Series("true u", t, solution.weights[steps] @ at_place[0], "line", BLUE))
        f = [problem.f(place, each)[0] for each in t]
    else:
        t = np.concatenate([times[0], [np.nan], times[1]])
        first, second = (
            [o.source(place, each)[0] for each in o.times]  # type: ignore[union-attr]
            for o in measurements.observations
        )
        f = [*first, np.nan, *second]
    lines["f"].append(Series("f", t, np.array(f), "line", GREEN))
    where = ", ".join(f"{x:.6g}" for x in place[0])
    charts = []
    for name, series in lines.items():
        values = np.concatenate([each.y for each in series])
        low, high = np.full(2, np.nanmin(values)), np.full(2, np.nanmax(values))
        windows = [
            Series("windows" * (k == 0), each[[0, -1]], low, "band", ORANGE, high)
            for k, each in enumerate(times)
        ]
        charts.append(Chart(f"{name} at ({where})", "time", name, (*windows, *series), width=2))
    return charts
