"""The standard figures of a result: the first screen's plots, and those of a report."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.pipeline.result import Result, fitted_pair
from explorer.plots import curves, surveys
from explorer.plots.canvas import Canvas, with_outliers, with_region
from explorer.plots.fields import MOST_DOTS, coefficient_plots, deviation_plot, positivity_plots
from explorer.plots.set_up import set_up_of, set_up_plot
from explorer.plots.spec import (
    GREY,
    INK,
    PAIR_SYMBOLS,
    Map,
    Plot,
    Series,
    labelled,
    with_the_crime_named,
)
from explorer.plots.surveys import drawdown_chart, frame_plots, is_a_well_test, is_film
from explorer.support.formatting import percent, plus_minus, short
from explorer.survey.survey import SYMBOL_OF


def measurement_plot(canvas: Canvas, result: Result, number: int) -> Plot:
    """Observation 1 or 2 as it was read, noise and all. Of a window it is the last frame."""
    pair = fitted_pair(result)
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
    series = (replace(each, label="") if each.is_of_the_verdict else each for each in plot.series)
    plot = replace(plot, series=tuple(series))
    if plot.role == "readings":
        low, high = plot.limits
        digits = int(np.clip(np.log10(abs(high) / (high - low) + 1) + 2.5, 2, 6))
        ends = ("–" if low >= 0 else " to ").join(short(each, digits) for each in (low, high))
        plot = replace(plot, note=", ".join(filter(None, [plot.note, ends])))
    has_bar = plot.has_bar and plot.role not in ("readings", "positivity")
    return replace(plot, has_bar=has_bar, has_y_axis=column == 0)


def set_up_in(result: Result, number: int, width: int = 1) -> Map:
    """The set-up of one experiment, with each part where the fit puts it."""
    set_up = set_up_of(surveys.as_fitted(result), number)
    return labelled(set_up_plot(set_up, width), result.observed.labels)


def survey_plots(result: Result, canvas: Canvas, number: int = 0, frame: int = -1) -> list[Plot]:
    """The plots of a survey's result, in four columns.

    They show the readings of the experiment with that `number`, and of that `frame` if it is a
    film.
    """
    survey = result.observed
    experiment = survey.experiments[number]
    maps = surveys.field_plots(result, canvas)
    set_up = set_up_in(result, number)
    start = surveys.start_plots(result, number, canvas)
    fit, residuals = surveys.fit_charts(result, number)
    readings: list[Plot] = [fit, residuals]
    if is_film(survey, number):
        readings = frame_plots(result, number, canvas, frame % len(experiment.readings.frames[0]))
    if maps and not canvas.is_line:
        return _led_by_maps(maps, readings, [set_up, *start])
    if maps:
        return [*maps, *readings, replace(set_up, width=2 if start else 4), *start]
    if is_film(survey, number):
        return [*readings, set_up, *start]
    if is_a_well_test(experiment):
        return [fit, drawdown_chart(result, number), residuals, replace(set_up, width=2), *start]
    return [fit if start else replace(fit, width=4), residuals, replace(set_up, width=2), *start]


def _led_by_maps(maps: list[Plot], readings: list[Plot], others: list[Plot]) -> list[Plot]:
    """Makes each recovered field large, and lets the other plots fill in around it."""
    leads = [replace(e, width=2, height=2) for e in maps if e.role == "recovery"]
    small = [replace(e, width=1) for e in (*maps, *others) if e.role != "recovery"]
    beside = 4 * (len(leads) % 2)  # the cells that a lone lead leaves free
    if len(small) == beside - 1:
        small[-1] = replace(small[-1], width=2)
    if len(readings) == 3:  # a film's stay in one row
        below = small[beside:]
        return [*leads, *small[:beside], *readings, *below[-1:], *below[:-1]]
    return [*leads, *small, *readings]


def survey_figure(result: Result, canvas: Canvas) -> list[Plot]:
    """A survey's plots for a file, with the fitted constants in the title of the readings."""
    plots = survey_plots(result, canvas)
    if not surveys.field_plots(result, canvas) and not is_film(result.observed, 0):
        plots += surveys.all_fit_charts(result, 4)[2:]
    values = [
        result.observed.labels.with_unit(f"{symbol} = {plus_minus(found.value, found.std)}", name)
        for name, symbol in SYMBOL_OF.items()
        if (found := result.constants.get(name))
    ]
    first = next(k for k, each in enumerate(plots) if each.role == "readings")
    plots[first] = replace(plots[first], title=",  ".join(values) or plots[first].title)
    return plots


def result_plots(result: Result, canvas: Canvas | None = None) -> tuple[list[Plot], int]:
    """The standard figure of a result, and its number of columns.

    For the paper's pair it has a row for D and a row for σ.
    """
    canvas = canvas or Canvas(result.domain, pixels=240)
    if result.survey is not None:
        plots, columns = survey_figure(result, canvas), 4
    else:
        shown = result.fields, result.problem, result.outliers, result.known_verdicts
        plots, columns = [p for k in PAIR_SYMBOLS for p in coefficient_plots(k, canvas, *shown)], 3
    if region := result.settings.region_used:
        plots = [replace(with_region(p, region, result.domain), selects=False) for p in plots]
    return with_the_crime_named(plots, result.settings.inverse_crime), columns
