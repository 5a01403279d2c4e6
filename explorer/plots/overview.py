"""The first screen's plots: for D and for σ, the truth, a measurement, the recovery, a check."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.pipeline.result import Result
from explorer.plots import curves
from explorer.plots.canvas import Canvas
from explorer.plots.fields import (
    MOST_DOTS,
    coefficient_plots,
    deviation_plot,
    positivity_plots,
)
from explorer.plots.marks import MARKS, with_outliers
from explorer.plots.spec import GREY, INK, PAIR_SYMBOLS, Map, Plot, Series
from explorer.support.formatting import percent, short


def measurement_plot(canvas: Canvas, result: Result, number: int) -> Plot:
    """Observation 1 or 2 as it was read, noise and all. Of a window it is the last frame."""
    pair = result.pair
    observation, title = pair.observations[number - 1], f"Measured u{number}"
    values, every = observation.values[-1], len(pair.points) // MOST_DOTS + 1
    plot: Plot
    if canvas.is_line:
        dots = Series("", pair.points[::every, 0], values[::every], "dots", GREY)
        plot = canvas.chart(title, f"u{number}", dots)
    else:
        plot = canvas.plot(title, canvas.paint(pair.points, values), "cividis")
    plot = replace(plot, role="readings", note="" if pair.steady else f"t = {observation.end:g}")
    return with_outliers(plot, result.outliers, number)


def truth_and_recovery(
    name: str, canvas: Canvas, result: Result, shown: Mapping[str, DiscreteField]
) -> list[Plot]:
    """A true coefficient and its recovery, as two plots on one scale.

    The fields that are `shown` are the result's, or those of a solve under way.
    """
    is_finished = shown is result.fields
    verdicts = result.known_verdicts if is_finished else {}
    plots = coefficient_plots(name, canvas, shown, result.problem, (), verdicts)
    true, recovered = plots[0], plots[-2]  # on a line, one plot holds both
    error, symbol = getattr(result, f"error_{name}"), PAIR_SYMBOLS[name]
    note = f"error {percent(error)}" * (error is not None and is_finished)
    if isinstance(true, Map):
        true = replace(true, has_bar=False)  # it shares the recovery's
    else:
        line = canvas.curve("", getattr(result.problem, name), "line", INK)
        true = replace(true, title=f"True {symbol}", role="truth", series=(line,), width=1)
    return [true, replace(recovered, width=1, note=note)]


def overview(
    canvas: Canvas, result: Result, shown: Mapping[str, DiscreteField], rows: curves.History
) -> list[Plot]:
    """A row of four plots for D and one for σ: truth, measurement, recovery and a check.

    With no truth, the standard deviation or the residual follows the recovery. The `rows` are
    those of the optimiser's history.
    """
    checks: list[Plot] = [curves.error_chart(rows)] if result.problem else []
    checks += [*positivity_plots(canvas, result.positivity)[:1], curves.objective_chart(rows)]
    # Positivity is about the whole domain, and says nothing of a region.
    if result.problem and result.settings.region and "D_std" in shown:
        checks = [deviation_plot(name, canvas, shown) for name in PAIR_SYMBOLS]
    verdicts = result.known_verdicts if shown is result.fields else {}
    plots = []
    for number, name in enumerate(PAIR_SYMBOLS):
        measured = measurement_plot(canvas, result, number + 1)
        if result.problem is None:
            row = coefficient_plots(name, canvas, shown, None, result.outliers, verdicts)
            plots += [measured, replace(row[0], width=1), row[1]]
        else:
            true, recovered = truth_and_recovery(name, canvas, result, shown)
            plots += [true, measured, recovered]
        plots += checks[number : number + 1]
    return [_in_its_column(each, number % 4) for number, each in enumerate(plots)]


def _in_its_column(plot: Plot, column: int) -> Plot:
    """Saves room: the maps of a row share a y axis, and a mere pattern needs no colour bar."""
    if not isinstance(plot, Map):
        return plot
    # A legend would take a line from the map. The verdict above it explains the ring.
    series = (replace(each, label="") if each.label in MARKS else each for each in plot.series)
    plot = replace(plot, series=tuple(series))
    if plot.role == "readings":
        low, high = plot.limits
        digits = int(np.clip(np.log10(abs(high) / (high - low) + 1) + 2.5, 2, 6))
        ends = ("–" if low >= 0 else " to ").join(short(each, digits) for each in (low, high))
        plot = replace(plot, note=", ".join(filter(None, [plot.note, ends])))
    has_bar = plot.has_bar and plot.role not in ("readings", "positivity")
    return replace(plot, has_bar=has_bar, has_y_axis=column == 0)
