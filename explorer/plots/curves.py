"""Charts of errors and misfits: as one recovery iterates, and over the settings of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.pipeline.examples import PaperTable
from explorer.pipeline.result import Result
from explorer.pipeline.studies import rates
from explorer.pipeline.studies.rates import fitted_rate, proven_rates
from explorer.pipeline.studies.sweep import quartiles
from explorer.plots.spec import (
    BROWN,
    COLOUR_OF,
    CYCLE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PAIR_SYMBOLS,
    PURPLE,
    SKY,
    VERMILION,
    Chart,
    Map,
    Series,
    Style,
)
from explorer.support.arrays import Array
from explorer.support.formatting import percent

if TYPE_CHECKING:
    import pandas as pd

History = Sequence[tuple[Any, ...]]  # laid out as HISTORY_COLUMNS
_COLUMN_OF = {"D": 5, "sigma": 6}
Rows = Sequence[Mapping[str, Any]]  # of a study, one for each run
_ABOVE = 1.15  # a bound has an unknown constant; this one keeps it clear of what it bounds
_MARKS: dict[str, tuple[Style, str]] = {
    "best": ("star", GREEN),
    "automatic": ("star", ORANGE),
    "discrepancy": ("squares", PURPLE),
    "GCV": ("crosses", BROWN),
    "corner": ("rings", SKY),
}
LABEL_OF = {
    "noise": "δ",
    "alpha1": "α1",
    "alpha2": "α2",
    "tau": "τ",
    "h": "h",
    "H": "H",
    "T1": "T1",
}


def _column(rows: History, index: int) -> Array:
    return np.array([np.nan if row[index] is None else row[index] for row in rows], float)


def _known(label: str, x: Array, y: Array, colour: str, style: Style = "path") -> Series:
    """A curve through those points at which y is known."""
    known = np.isfinite(y)
    return Series(label, x[known], y[known], style, colour)


def error_chart(rows: History, marked: int | None = None) -> Chart:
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
    return Chart(
        "Error while iterating",
        "iteration",
        "error",
        series,
        log_y=True,
        percent=True,
        x_counts=True,
    )


def objective_chart(rows: History) -> Chart:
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
    return Chart("Misfit and penalty", "iteration", "value", series, log_y=True, x_counts=True)


def trail_chart(trail: Sequence[tuple[float | None, ...]], has_truth: bool) -> Chart:
    """The errors in D and σ, or else the RMS residual, for each setting that was tried."""
    x, lines = np.arange(1.0, len(trail) + 1), PAIR_SYMBOLS if has_truth else {"c": ""}
    series = tuple(
        _known(label, x, _column(trail, k), COLOUR_OF[name])
        for k, (name, label) in enumerate(lines.items())
    )
    label = "error" if has_truth else "RMS residual"
    return Chart(
        "Settings tried", "try", label, series, log_y=True, percent=has_truth, x_counts=True
    )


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
            chart = Chart(title, x_label, "error", tuple(series), log_y=True, percent=True)
            charts.append(replace(chart, x_counts=True))
    return charts


def with_band(label: str, rows: Rows, x: str, y: str, colour: str) -> list[Series]:
    """The median of column `y` against column `x`, in a band between the quartiles."""
    values, low, median, high = quartiles(rows, x, y)
    return [
        Series("", values, low, "band", colour, high),
        Series(label, values, median, "path", colour),
    ]


def _error_chart(symbol: str, parameter: str, series: Sequence[Series]) -> Chart:
    label = LABEL_OF.get(parameter, parameter)
    title = f"Error in {symbol} against {label}"
    return Chart(title, label, "error", tuple(series), True, True, percent=True)


def sweep_charts(rows: Rows, parameter: str) -> list[Chart]:
    """Median errors against one parameter, with the quartiles over seeds as a band."""
    charts = []
    for name, symbol in PAIR_SYMBOLS.items():
        series = with_band("median", rows, parameter, f"error_{name}", COLOUR_OF[name])
        x, _, constant, _ = quartiles(rows, parameter, f"constant_error_{name}")
        if name == "sigma" and (constant > 1e-9).all():
            series.append(Series("best constant", x, constant, "dotted", GREY))
        charts.append(_error_chart(symbol, parameter, series))
    return charts


def grouped_charts(groups: Mapping[str, Rows], parameter: str) -> list[Chart]:
    """The errors in D and σ against one parameter, with a curve and a band for each group."""
    charts = []
    for name, symbol in PAIR_SYMBOLS.items():
        series = []
        for (label, rows), colour in zip(groups.items(), CYCLE, strict=False):
            series += with_band(label, rows, parameter, f"error_{name}", colour)
        charts.append(_error_chart(symbol, parameter, series))
    return charts


def convergence_charts(rows: Rows, paper: PaperTable | None, order: int | None) -> list[Chart]:
    """The errors against the noise δ, with the fitted, the published and the proven rates.

    A rate r means that the error falls as δ^r. `order` is that of the difference quotient in time,
    and None for steady problems.
    """
    betas = [row["beta"] for row in rows if row.get("beta") is not None]
    proven = proven_rates(float(np.median(betas)) if betas else 2.0, order)
    charts = []
    for k, (name, chart) in enumerate(zip(PAIR_SYMBOLS, sweep_charts(rows, "noise"), strict=True)):
        band, median, *rest = chart.series
        rate = fitted_rate(median.x, median.y)
        median = replace(median, label="ours" if rate is None else f"ours, rate {rate:.2f}")
        series = [band, median, *rest]
        if paper is not None:
            x, y = np.array([(noise, errors[k]) for noise, errors in paper.errors.items()]).T
            series.append(
                Series(f"paper, rate {paper.rates[k]:.2f}", x, y, "points", INK, name="paper")
            )
        shape = median.x ** proven[k]
        bound = shape * _ABOVE * np.max(np.asarray(band.top) / shape, initial=0)
        if all(row.get(f"bound_{name}") is not None and not row.get("region") for row in rows):
            series.append(Series(f"proven rate {proven[k]:.2f}", median.x, bound, "dashed", GREEN))
        charts.append(replace(chart, series=tuple(series)))
    return charts


def rate_charts(table: "pd.DataFrame") -> dict[str, Chart]:
    """By coefficient, the errors of a study or of its rates, with the fitted and proven slopes."""
    if rates.is_study(table):
        rates.rates_of(table)  # which refuses a study without errors, and warns of failed runs
    over, groups = rates.keys_of(table)
    proven = rates.proven_in(table, over, groups)
    charts = {}
    for name, column in rates.ERRORS.items():
        series = []
        known = table[(table[column] > 0) & (table[over] > 0)]
        for (values, runs), colour in zip(rates.series_of(known, groups).items(), cycle(CYCLE)):
            colour = colour if groups else COLOUR_OF[name]
            band, median = with_band("", runs.to_dict("records"), over, column, colour)
            words = [rates.label_of(groups, values)] * bool(groups)
            if (rate := fitted_rate(median.x, median.y)) is not None:
                shape = median.x**rate
                line = shape * np.exp(np.log(median.y / shape).mean())
                series.append(Series("", median.x, line, "dotted", colour))
                words.append(f"fitted slope {rate:.2f}")
            series += [band, replace(median, label=", ".join(words))]
        if name in proven and len(known):
            x = np.unique(known[over])
            height = _ABOVE * np.max(known[column] / known[over] ** proven[name])
            label = f"proven slope {proven[name]:.2f}"
            series.append(Series(label, x, height * x ** proven[name], "dashed", GREY))
        if len(known):
            charts[name] = _error_chart(PAIR_SYMBOLS[name], over, series)
    return charts


def weight_charts(rows: Rows, number: int, marks: Mapping[str, Mapping[str, Any]]) -> list[Chart]:
    """The error and the L-curve over the regularisation parameter α1 or α2.

    The L-curve shows the roughness against the residual; a good α lies near its corner. The `marks`
    are rows to point out, by label.
    """
    alpha, name = f"alpha{number}", ("D", "sigma")[number - 1]
    error, residual, roughness = f"error_{name}", f"residual{number}", f"roughness{number}"
    x, _, errors, _ = quartiles(rows, alpha, error)
    across, up = (quartiles(rows, alpha, column)[2] for column in (residual, roughness))
    curve = [Series("", across, up, "path", COLOUR_OF[name])]
    on_errors = with_band("", rows, alpha, error, COLOUR_OF[name])
    if len(errors):
        best = [row for row in rows if row.get(alpha) == x[errors.argmin()]]
        keys = alpha, error, residual, roughness
        marks = {"best": {key: np.median([row[key] for row in best]) for key in keys}, **marks}
    for label, row in marks.items():
        style, colour = _MARKS.get(label, ("points", INK))
        for series, columns in ((curve, (residual, roughness)), (on_errors, (alpha, error))):
            across, up = (np.array([row.get(column)], float) for column in columns)
            series.append(Series(label, across, up, style, colour))
    label = LABEL_OF[alpha]
    l_curve = Chart(f"L-curve over {label}", "residual", "roughness", tuple(curve), True, True)
    if not len(errors):
        return [l_curve]
    return [_error_chart(PAIR_SYMBOLS[name], alpha, on_errors), l_curve]


def error_map(rows: Rows, alphas: Array, sizes: Array, number: int, now: Mapping[str, Any]) -> Map:
    """The error over a grid of α and mesh size, whose cells are counted along the axes."""
    (name, mesh), alpha = (("D", "h"), ("sigma", "H"))[number - 1], f"alpha{number}"
    image = np.full((len(sizes), len(alphas)), np.nan, np.float32)
    for row in rows:
        cell = nearest(sizes, row[mesh]), nearest(alphas, row[alpha])
        image[cell] = row[f"error_{name}"] or np.nan
    known = np.isfinite(image).any()
    low, high = (float(np.nanmin(image)), float(np.nanmax(image))) if known else (0.01, 1.0)
    best = np.argwhere(image == low)[:1].astype(float)
    x = np.interp([np.log(now[alpha])], np.log(alphas), np.arange(len(alphas)))
    y = np.interp([-np.log(now[mesh])], -np.log(sizes), np.arange(len(sizes)))
    return Map(
        f"Error in {PAIR_SYMBOLS[name]} over α{number} and {mesh}",
        image,
        (-0.5, len(alphas) - 0.5, -0.5, len(sizes) - 0.5),
        (low, max(high, 1.3 * low)),
        "viridis",
        f"α{number}",
        mesh,
        (
            Series("best", best[:, 1], best[:, 0], "star", ORANGE),
            Series("now", x, y, "points", VERMILION),
        ),
        spatial=False,
        note=f"least {percent(low)}" * bool(known),
        percent=True,
        log_colours=True,
        ticks=(
            tuple((k, f"{each:.0e}".replace("e-0", "e-")) for k, each in enumerate(alphas)),
            tuple((k, f"1/{1 / each:.0f}") for k, each in enumerate(sizes)),
        ),
    )


def nearest(values: Array, value: float) -> int:
    """The index of the entry that is nearest to the value on a logarithmic scale."""
    return int(np.abs(np.log(values / value)).argmin())


def bound_charts(rows: Rows, parameter: str, proven: Sequence[str]) -> list[Chart]:
    """The weighted error that each theorem bounds, under its bound."""
    charts = []
    for name in proven:
        title = {"D": "Weighted error in q", "sigma": "Weighted error in σ"}[name]
        x, _, measured, _ = quartiles(rows, parameter, f"weighted_error_{name}")
        shape = quartiles(rows, parameter, f"bound_{name}")[2]
        constant = _ABOVE * (measured / shape).max(initial=0)
        series = (
            Series("measured", x, measured, "path", COLOUR_OF[name]),
            Series("bound, scaled", x, constant * shape, "dashed", INK, name="bound"),
        )
        charts.append(Chart(title, LABEL_OF[parameter], "weighted error", series, True, True))
    return charts
