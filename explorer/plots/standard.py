"""The standard figure of a result: for the paper's pair, and for a survey."""

from dataclasses import replace

from explorer.pipeline.result import Result
from explorer.plots import surveys
from explorer.plots.canvas import Canvas
from explorer.plots.fields import coefficient_plots
from explorer.plots.marks import with_region
from explorer.plots.set_up import set_up_of, set_up_plot
from explorer.plots.spec import PAIR_SYMBOLS, Map, Plot, labelled
from explorer.plots.surveys import drawdown_chart, frame_plots, is_a_well_test, is_film
from explorer.support.formatting import plus_minus
from explorer.survey.survey import SYMBOL_OF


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
    return plots, columns
