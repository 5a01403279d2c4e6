"""The first screen's plots: for D and for σ, the truth, a measurement, the recovery, a check."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.pipeline.result import Result
from explorer.plots import curves
from explorer.plots.canvas import Canvas, span
from explorer.plots.coefficients import coefficient_plots, spread_plots
from explorer.plots.fields import positivity_plots
from explorer.plots.marks import MARKS, with_outliers
from explorer.plots.spec import GREY, INK, PAIR_SYMBOLS, Map, Plot, Series
from explorer.support.formatting import percent, short
from explorer.verdicts.levels import Verdict

_MOST_DOTS = 1500


def measurement_plot(canvas: Canvas, result: Result, number: int) -> Plot:
    """As read, noise and all. Of a window, the last frame."""
    pair = result.pair
    observation, title = pair.observations[number - 1], f"Measured u{number}"
    values, every = observation.values[-1], len(pair.points) // _MOST_DOTS + 1
    plot: Plot
    if canvas.is_line:
        dots = Series("", pair.points[::every, 0], values[::every], "dots", GREY)
        plot = canvas.chart(title, f"u{number}", dots)
    else:
        image = canvas.paint(pair.points, values)
        plot = canvas.plot(title, image, "cividis", span(image))
    plot = replace(plot, role="readings", note="" if pair.steady else f"t = {observation.end:g}")
    aside = [each for each in result.outliers if each.experiment == number]
    return with_outliers(plot, aside, shows_u=True)


def _verdicts_on(result: Result, shown: Mapping[str, DiscreteField]) -> Mapping[str, Verdict]:
    return result.known_verdicts if shown is result.fields else {}


def truth_and_recovery(
    name: str, canvas: Canvas, result: Result, shown: Mapping[str, DiscreteField]
) -> list[Plot]:
    """`shown` are the result's fields, or those of a solve under way."""
    plots = coefficient_plots(name, canvas, shown, result.problem, (), _verdicts_on(result, shown))
    true, recovered = plots[0], plots[-2]  # on a line, one plot holds both
    error, symbol = getattr(result, f"error_{name}"), PAIR_SYMBOLS[name]
    note = f"error {percent(error)}" * (error is not None and shown is result.fields)
    if isinstance(true, Map):
        true = replace(true, has_bar=False)  # it shares the recovery's
    else:
        values = canvas.sample(getattr(result.problem, name))
        line = Series("", canvas.x, values, "line", INK)
        true = replace(true, title=f"True {symbol}", role="truth", series=(line,), width=1)
    return [true, replace(recovered, width=1, note=note)]


def overview(
    canvas: Canvas, result: Result, shown: Mapping[str, DiscreteField], rows: curves.Rows
) -> list[Plot]:
    """In four columns. With no truth, the deviation or the residual follows the recovery."""
    checks: list[Plot] = [curves.error_chart(rows)] if result.problem else []
    checks += [*positivity_plots(canvas, result.positivity)[:1], curves.objective_chart(rows)]
    if result.settings.region and "D_std" in shown:  # positivity is about the whole domain
        checks = (
            [spread_plots(name, canvas, shown)[0] for name in PAIR_SYMBOLS]
            if result.problem
            else checks
        )
    plots = []
    for number, name in enumerate(PAIR_SYMBOLS):
        measured = measurement_plot(canvas, result, number + 1)
        if result.problem is None:
            recovered, beside, *_ = coefficient_plots(
                name, canvas, shown, None, result.outliers, _verdicts_on(result, shown)
            )
            plots += [measured, replace(recovered, width=1), beside]
        else:
            true, recovered = truth_and_recovery(name, canvas, result, shown)
            plots += [true, measured, recovered]
        plots += checks[number : number + 1]
    return [_in_its_column(each, number % 4) for number, each in enumerate(plots)]


def _in_its_column(plot: Plot, column: int) -> Plot:
    """The maps of a row share their y axis. Bars are spared where the pattern is what matters."""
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
