"""Plots of studies: many recoveries, one row each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.arrays import Array
from explorer.plots.spec import COLOUR_OF, GREEN, GREY, INK, ORANGE, SYMBOL_OF, Chart, Map, Series
from explorer.studies.rates import fitted_rate, proven_rates, quartiles
from explorer.synthetic.examples import PaperTable

Rows = Sequence[Mapping[str, Any]]
LABEL_OF = {"noise": "δ", "alpha1": "α1", "alpha2": "α2", "h": "h", "H": "H", "tau": "τ"}


def _with_band(label: str, rows: Rows, x: str, y: str, colour: str) -> list[Series]:
    values, low, median, high = quartiles(rows, x, y)
    return [
        Series("", values, low, "band", colour, high),
        Series(label, values, median, "path", colour),
    ]


def sweep_charts(rows: Rows, parameter: str) -> list[Chart]:
    """Median errors against one parameter, with the quartiles over seeds as a band."""
    charts = []
    for name, symbol in SYMBOL_OF.items():
        series = _with_band("median", rows, parameter, f"error_{name}", COLOUR_OF[name])
        x, _, constant, _ = quartiles(rows, parameter, f"constant_error_{name}")
        if name == "sigma" and (constant > 1e-9).all():
            series.append(Series("best constant", x, constant, "dotted", GREY))
        label = LABEL_OF[parameter]
        charts.append(Chart(f"e_{symbol} against {label}", label, "", tuple(series), True, True))
    return charts


def convergence_charts(rows: Rows, paper: PaperTable | None, order: int | None) -> list[Chart]:
    """Errors against δ with their rates. `order` is None for steady problems."""
    betas = [row["beta"] for row in rows if row.get("beta") is not None]
    proven = proven_rates(float(np.median(betas)) if betas else 2.0, order)
    charts = []
    for k, chart in enumerate(sweep_charts(rows, "noise")):
        band, median, *rest = chart.series
        rate = fitted_rate(median.x, median.y)
        median = replace(median, label="ours" if rate is None else f"ours, rate {rate:.2f}")
        series = [band, median, *rest]
        if paper is not None:
            x, y = np.array([(noise, errors[k]) for noise, errors in paper.errors.items()]).T
            series.append(Series(f"paper, rate {paper.rates[k]:.2f}", x, y, "points", INK))
        bound = median.y[-1:] * (median.x / median.x[-1:]) ** proven[k]
        if not any("rms" in row for row in rows):  # nothing is proven about surveys
            series.append(Series(f"proven rate {proven[k]:.2f}", median.x, bound, "dashed", GREEN))
        charts.append(replace(chart, series=tuple(series)))
    return charts


def weight_charts(rows: Rows, number: int, marks: Mapping[str, Mapping[str, Any]]) -> list[Chart]:
    """The error and the L-curve over α1 or α2. `marks` are rows to point out, by label."""
    alpha, name = f"alpha{number}", ("D", "sigma")[number - 1]
    error, residual, roughness = f"error_{name}", f"residual{number}", f"roughness{number}"
    x, _, errors, _ = quartiles(rows, alpha, error)
    across, up = (quartiles(rows, alpha, column)[2] for column in (residual, roughness))
    curve = [Series("", across, up, "path", COLOUR_OF[name])]
    on_errors = _with_band("", rows, alpha, error, COLOUR_OF[name])
    if len(errors):
        best = [row for row in rows if row.get(alpha) == x[errors.argmin()]]
        median = {
            key: np.median([row[key] for row in best])
            for key in (alpha, error, residual, roughness)
        }
        marks = {"best": median, **marks}
    for label, row in marks.items():
        colour = {"best": GREEN, "automatic": ORANGE}.get(label, INK)
        style = "points" if colour == INK else "star"
        for series, columns in ((curve, (residual, roughness)), (on_errors, (alpha, error))):
            across, up = (np.array([row.get(column)], float) for column in columns)
            series.append(Series(label, across, up, style, colour))  # type: ignore[arg-type]
    label = LABEL_OF[alpha]
    l_curve = Chart(f"L-curve over {label}", "residual", "roughness", tuple(curve), True, True)
    if not len(errors):
        return [l_curve]
    title = f"e_{SYMBOL_OF[name]} against {label}"
    return [Chart(title, label, "", tuple(on_errors), True, True), l_curve]


def error_map(rows: Rows, alphas: Array, sizes: Array, number: int) -> Map:
    """log10 of the median error over a grid of α and mesh size, both evenly spaced in log."""
    name, mesh = (("D", "h"), ("sigma", "H"))[number - 1]
    cells: dict[tuple[int, int], list[float]] = {}
    for row in rows:
        if row.get(f"error_{name}"):
            place = nearest(sizes, row[mesh]), nearest(alphas, row[f"alpha{number}"])
            cells.setdefault(place, []).append(row[f"error_{name}"])
    image = np.full((len(sizes), len(alphas)), np.nan, np.float32)
    for place, errors in cells.items():
        image[place] = np.log10(np.median(errors))
    low, high = (float(np.nanmin(image)), float(np.nanmax(image))) if cells else (-2.0, 0.0)
    (left, right), (bottom, top) = _edges(np.log10(alphas)), _edges(np.log2(1 / sizes))
    return Map(
        f"log₁₀ e_{SYMBOL_OF[name]}",
        image,
        (left, right, bottom, top),
        (low, max(high, low + 0.1)),
        "viridis",
        f"log₁₀ α{number}",
        f"log₂ (1/{mesh})",
        spatial=False,
    )


def nearest(values: Array, value: float) -> int:
    return int(np.abs(np.log(values / value)).argmin())


def _edges(centres: Array) -> tuple[float, float]:
    half = (centres[-1] - centres[0]) / max(len(centres) - 1, 1) / 2 or 0.5
    return float(centres[0] - half), float(centres[-1] + half)


def bound_charts(rows: Rows, parameter: str) -> list[Chart]:
    """What each theorem bounds, beside the bound with the smallest constant that still holds."""
    charts = []
    for name, title in (("D", "Weighted error in q"), ("sigma", "Weighted error in σ")):
        x, _, measured, _ = quartiles(rows, parameter, f"weighted_error_{name}")
        shape = quartiles(rows, parameter, f"bound_{name}")[2]
        constant = (measured / shape).max(initial=0)
        where, _, interior, _ = quartiles(rows, parameter, f"interior_error_{name}")
        series = (
            Series("measured", x, measured, "path", COLOUR_OF[name]),
            Series("bound, scaled", x, constant * shape, "dashed", INK),
            Series(f"e_{SYMBOL_OF[name]} on Ω′", where, interior, "path", GREEN),
        )
        charts.append(Chart(title, LABEL_OF[parameter], "", series, True, True))
    return charts
