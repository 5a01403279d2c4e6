"""Plots of the experiments that need no recovery: stability, non-uniqueness, naive division."""

from dataclasses import replace

import numpy as np

from explorer.plots.canvas import span
from explorer.plots.spec import BLUE, COLOUR_OF, GREY, INK, SYMBOL_OF, VERMILION, Chart, Series
from explorer.studies.experiments import NaiveDivision, NonUniqueness, Stability


def stability_charts(stability: Stability) -> list[Chart]:
    charts = []
    for name, symbol in SYMBOL_OF.items():
        data, coefficient = stability.distances[name]
        exponent = stability.exponents[name]
        line = np.array([data.min(), data.max()])
        constant = (coefficient / data**exponent).max()
        series = (
            Series("perturbations", data, coefficient, "points", COLOUR_OF[name]),
            Series(
                f"Hölder exponent {exponent:.2f}", line, constant * line**exponent, "dashed", INK
            ),
        )
        title = f"Stability of {symbol}"
        charts.append(
            Chart(title, "change in the data, H¹", f"change in {symbol}, L²", series, True, True)
        )
    return charts


def non_uniqueness_charts(twins: NonUniqueness) -> list[Chart]:
    series = []
    for k, (first, second) in enumerate(zip(twins.first, twins.second, strict=True)):
        series += [
            Series("D = 1, σ = π²" * (k == 0), twins.x, first, "line", BLUE),
            Series("D = 2, σ = 0" * (k == 0), twins.x[::16], second[::16], "points", VERMILION),
        ]
    times = ", ".join(f"{t:g}" for t in twins.times)
    gap = Series("", twins.all_times, twins.gaps, "line", GREY)
    return [
        Chart(f"Two pairs of coefficients, one u (t = {times})", "x", "u", tuple(series)),
        Chart("Their largest difference: the mesh's error", "time", "difference", (gap,)),
    ]


def naive_charts(naive: NaiveDivision) -> list[Chart]:
    low, high = span(naive.true_D, 1.5)
    shown = np.where((low < naive.D) & (high > naive.D), naive.D, np.nan)
    outside = np.mean(np.isnan(shown))

    def chart(title: str, label: str, noisy: np.ndarray, true: np.ndarray) -> Chart:
        series = (
            Series("from the data", naive.x, noisy, "dots", BLUE),
            Series("true", naive.x, true, "dashed", INK),
        )
        return Chart(title, "x", label, series, spatial=True)

    return [
        chart("w = z2/z1 − 1", "w", naive.w, naive.true_w),
        chart("Its difference quotient", "slope of w", naive.slope, naive.true_slope),
        replace(
            chart("D by division", "D", shown, naive.true_D),
            note=f"{100 * outside:.0f} % of it off the chart",
        ),
    ]
