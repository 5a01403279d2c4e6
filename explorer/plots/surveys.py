"""Plots of a survey: its readings under the fitted model, the residuals, and its coefficients."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from explorer.fem.domains import Box
from explorer.fem.fields.base import Field
from explorer.pipeline.result import Result
from explorer.pipeline.synthetic.variants import is_added
from explorer.plots.canvas import Canvas, crosses, span, symmetric_limits, with_outliers
from explorer.plots.fields import coefficient_plots, spread_plots
from explorer.plots.set_up import held_lines
from explorer.plots.spec import (
    BLUE,
    CYCLE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Chart,
    Map,
    Plot,
    Series,
    Style,
    clipped,
    labelled,
    level_line,
    thinned,
    with_series,
)
from explorer.support.arrays import Array
from explorer.survey.experiment import MEASURED, Experiment, first_readings
from explorer.survey.readings import Readings
from explorer.survey.survey import Survey
from explorer.survey.units import Labels

MOST_EXPERIMENTS = 6  # in one figure
_MOST_DOTS = 2400  # in one chart
_FEW_READINGS = 250  # up to here, each gets a large mark
_MOST_MARKED_SENSORS = 300
_LONGEST_NAME = 18
_FEW_FRAMES = 3
_MOST_CHARTS = 12
_FEWEST_PIXELS = 300
_WINDOW = 0.25  # in ln t; within the smoothing that Bourdet and others (1989) advise
_RATE_CHANGE = 0.1  # of a well's largest rate, between two points; from there a new period begins
_MOST_POINTS = 120
_MOST_SENSORS = 3
_DECADES = 3.5  # below the largest drawdown; less is noise


@dataclass(frozen=True, eq=False)
class _Trace:
    """Some readings that are drawn as one series, in their order along the axis."""

    label: str
    colour: str
    x: Array
    readings: Array  # their numbers


def _traces_in_time(readings: Readings) -> list[_Trace]:
    """A trace for each sensor. Of many sensors it takes six, from the most to the least lively."""
    assert readings.times is not None
    sensors = np.arange(len(readings.points))
    if len(sensors) > len(CYCLE):
        counts = np.bincount(readings.sensor)
        means = np.bincount(readings.sensor, readings.values) / counts
        squares = np.bincount(readings.sensor, (readings.values - means[readings.sensor]) ** 2)
        ranks = np.geomspace(1, len(sensors) - 5, 6).astype(int) - 1 + np.arange(6)
        sensors = np.argsort(-squares / counts)[ranks]
    traces = []
    for sensor, colour in zip(sensors, CYCLE, strict=False):
        own = np.flatnonzero(readings.sensor == sensor)
        own = thinned(own[np.argsort(readings.times[own])], _MOST_DOTS // len(sensors))
        short = ", ".join(f"{x:.4g}" for x in readings.points[sensor])
        label = _short_name(readings.names[sensor]) if readings.names else f"at {short}"
        traces.append(_Trace(label, colour, readings.times[own], own))
    return traces


def _short_name(name: str) -> str:
    """A sensor's name for a legend. If it is the path of a file, the folders go first."""
    if len(name) > _LONGEST_NAME:
        name = re.split(r"[/\\](?=.+\.\w+$)", name)[-1]
    return clipped(name, _LONGEST_NAME)


def _is_along_time(experiment: Experiment) -> bool:
    """Whether the x axis is time. A few frames of many sensors are drawn as steady states are."""
    readings = experiment.readings
    has_few_frames = len(readings.frames[0]) <= _FEW_FRAMES and len(readings.points) > len(CYCLE)
    return not (experiment.steady or has_few_frames)


def _layout(experiment: Experiment, labels: Labels) -> tuple[Chart, Array, list[_Trace]]:
    """How to draw the readings: an empty chart with its x axis, each one's x, and the traces."""
    readings, wells = experiment.readings, experiment.wells
    times, frame = readings.frames
    if readings.times is not None and _is_along_time(experiment):
        after_zero = times[times > 0]
        in_decades = times[0] > 0 and np.median(after_zero) < 0.3 * times[-1] > 3 * after_zero[0]
        axes = Chart("", "time", "", (), log_x=bool(in_decades))
        return axes, readings.times, _traces_in_time(readings)
    points = readings.points[readings.sensor]
    is_indirect = readings.has_indirect_sensors
    label, quantity, x = "sensor, in the table's order", "", readings.sensor + 1.0
    if points.shape[1] == 1 and not is_indirect:
        label, x = "x", points[:, 0]
    elif len(wells) and not (is_indirect or "bodies" in experiment.sources):
        label, quantity = "distance from the " + "nearest " * (len(wells) > 1) + "well", "distance"
        x = np.linalg.norm(points[:, None] - wells, axis=2).min(axis=1)
    order = thinned(np.argsort(x, kind="stable"), _MOST_DOTS)
    traces = [
        _Trace("readings" if len(times) == 1 else labels.moment(t, times), colour, x[own], own)
        for number, (t, colour) in enumerate(zip(times, (BLUE, GREEN, ORANGE), strict=False))
        if len(own := order[frame[order] == number])
    ]
    return Chart("", label, "", (), x_quantity=quantity), x, traces


def experiment_title(survey: Survey, number: int) -> str:
    """An experiment's name, or else its number."""
    return survey.experiments[number].name[:40] or f"Experiment {number + 1}"


def as_fitted(result: Result) -> Survey:
    """The survey with the fitted values in place of its parameters."""
    survey = result.observed
    return survey.at({name: result.constants[name].value for name in survey.parameters})


def _on_one_axis(readings: Readings, observed: str) -> tuple[Array, str]:
    """A factor for each sensor, and the axis's label. Beside levels, flows get a power of ten."""
    is_flow = readings.is_flow
    if is_flow.all() or not is_flow.any():
        return np.ones(len(is_flow)), "flow" if is_flow.all() else observed.replace("sigma*", "σ")
    of_a_flow = is_flow[readings.sensor]
    flow, level = (np.abs(readings.values[own]).max() or 1 for own in (of_a_flow, ~of_a_flow))
    factor = 10.0 ** np.round(np.log10(level / flow))
    return np.where(is_flow, factor, 1), f"u, and flow × {factor:g}"


def fit_charts(
    result: Result, number: int, width: int = 2, fitted: Sequence[Array] = (), model: str = "fit"
) -> list[Chart]:
    """Two charts of one experiment: its readings under the fit, and its residuals.

    Other `fitted` values may stand in for the fit's. The title then calls them the `model`.
    """
    survey = result.observed
    experiment = survey.experiments[number]
    readings, modelled = experiment.readings, (fitted or result.recovery.fitted)[number]
    axes, places, traces = _layout(experiment, survey.labels)
    few = sum(len(each.x) for each in traces) <= _FEW_READINGS
    # Only where sensors read u itself along a line can the fit be drawn between them.
    is_corrected = readings.wiring or survey.has_baseline or survey.offsets or survey.gains
    reads_u = survey.domain.dimension == 1 and survey.observed == "u" and not is_corrected
    factors, y_label = _on_one_axis(readings, survey.observed)
    quantity = "rate" if readings.is_flow.all() else ""
    over, under, residuals = list[Series](), list[Series](), list[Series]()
    wild = [each.value for each in result.outliers if each.experiment == number + 1]
    aside = np.isnan(modelled) & np.isin(readings.values, wild)
    for each in traces:
        seen, fit = np.where(aside, np.nan, readings.values)[each.readings], modelled[each.readings]
        seen, fit = (own * factors[readings.sensor[each.readings]] for own in (seen, fit))
        under.append(Series(each.label, each.x, seen, "points" if few else "dots", each.colour))
        residuals.append(replace(under[-1], label="", y=seen - fit))
        if _is_along_time(experiment):
            kept = ~aside[each.readings]
            over.append(Series("", each.x[kept], fit[kept], "line", each.colour))
        elif reads_u and len(traces) == 1 and not fitted:
            x = np.linspace(survey.domain.lower[0], survey.domain.upper[0], 400)
            over.append(Series("fit", x, result.fields[f"u{number + 1}"](x), "line", VERMILION))
        else:
            style: Style = "crosses" if few else "dots"
            over.append(Series("fit" * (not over), each.x, fit, style, VERMILION))
    if aside.any():
        over.append(
            crosses(places[aside], (readings.values * factors[readings.sensor])[aside], under)
        )
    residuals.append(level_line(np.sort(np.concatenate([each.x for each in traces]))))
    title = f"Readings and {model}"
    of = f": {experiment_title(survey, number)}" * (len(survey.experiments) > 1)
    if len(traces) < len(readings.points) and _is_along_time(experiment):
        title += f" at {len(traces)} of {len(readings.points):,} sensors"
    axes = replace(axes, width=width)
    first = replace(axes, title=title + of, y_label=y_label, role="readings", quantity=quantity)
    second = replace(
        axes, title=f"Residuals{of}", y_label="reading − fit", quantity=quantity or "residual"
    )
    charts = with_series(first, *under, *over), with_series(second, *residuals)
    return [labelled(each, survey.labels) for each in charts]


def added_sensors(survey: Survey) -> Array:
    """The places of the sensors that were added on a suggestion."""
    readings = survey.experiments[0].readings
    return readings.points[[k for k, name in enumerate(readings.names or ()) if is_added(name)]]


def marked(plot: Plot, survey: Survey) -> Plot:
    """The plot with the survey's units. A map also gets its held sides, sensors and wells."""
    plot = labelled(plot, survey.labels)
    if not isinstance(plot, Map) or survey.domain.dimension != 2:
        return plot
    sensors = survey.points if len(survey.points) <= _MOST_MARKED_SENSORS else np.empty((0, 2))
    wells = np.vstack([each.wells for each in survey.experiments])
    style: Style = "dots" if len(sensors) > 20 else "points"
    marks = [
        Series("", *held_lines(survey), "thick", SKY),
        Series("", sensors[:, 0], sensors[:, 1], style, plot.contrast),
        Series("", wells[:, 0], wells[:, 1], "star", VERMILION),
    ]
    added_wells = [each.wells[:1] for each in survey.experiments if is_added(each.name)]
    if len(added := np.vstack([added_sensors(survey), *added_wells])):
        marks.append(Series("added", added[:, 0], added[:, 1], "squares", PURPLE))
    return replace(plot, series=(*marks, *plot.series))


def field_plots(result: Result, canvas: Canvas) -> list[Plot]:
    """A row of four columns for each coefficient that is sought as a field, or in zones."""
    survey, fields, plots = result.observed, result.fields, list[Plot]()
    for name in (name for name in survey.unknown if name not in result.constants):
        row = coefficient_plots(name, canvas, fields, result.problem, (), result.known_verdicts)
        spread = spread_plots(name, canvas, fields) if f"{name}_std" in fields else []
        if not canvas.is_line and result.problem is None:
            row = [replace(row[0], width=2)]
        if name in survey.zones:  # no penalty has a share in them
            spread = [replace(each, width=2) for each in spread[:1]]
        row += spread[: 4 - sum(plot.width for plot in row)]
        row = [marked(plot, survey) for plot in row]
        plots += [*row[:-1], with_outliers(row[-1], result.outliers)]
    return plots


def start_plots(result: Result, number: int, canvas: Canvas) -> list[Plot]:
    """The initial state that was fitted to one experiment, if its start is measured."""
    if (start := result.fields.get(f"initial{number + 1}")) is None:
        return []
    experiment = result.observed.experiments[number]
    moment = result.observed.labels.moment(experiment.start, experiment.readings.frames[0])
    title = f"Fitted start, at {moment}"
    if canvas.is_line:
        points, values = first_readings(experiment.readings)
        style: Style = "points" if len(values) <= _FEW_READINGS else "dots"
        first = Series("first readings", points[:, 0], values, style)
        plot: Plot = canvas.chart(title, "u", first, canvas.curve("fit", start, "line", VERMILION))
    else:
        plot = canvas.plot(title, start, "cividis")
    return [labelled(replace(plot, width=2, quantity="u"), result.observed.labels)]


def state_plot(result: Result, canvas: Canvas, number: int) -> Plot:
    """The fitted u of one experiment, at its last time."""
    survey = result.observed
    experiment = survey.experiments[number]
    title = f"{experiment_title(survey, number)}: fitted u"
    if not experiment.steady:
        title += f" at {survey.labels.moment(experiment.end, experiment.readings.frames[0])}"
    plot = canvas.plot(title, result.fields[f"u{number + 1}"], label="u", quantity="u")
    return marked(plot, replace(survey, experiments=(experiment,)))


def state_plots(result: Result, canvas: Canvas) -> list[Plot]:
    """The fitted u of each of the first experiments."""
    count = min(len(result.observed.experiments), 2 * MOST_EXPERIMENTS)
    return [state_plot(result, canvas, number) for number in range(count)]


def all_fit_charts(result: Result, most: int = MOST_EXPERIMENTS) -> list[Plot]:
    """The readings and the residuals of each of the first experiments."""
    count = min(len(result.recovery.fitted), most)
    return [chart for number in range(count) for chart in fit_charts(result, number)]


def raw_plot(readings: Readings, name: str, time_unit: str = "") -> Plot:
    """The readings of a file before any fit, perhaps before the sensors have positions."""
    title = f"{name} in the file"
    points = readings.points[readings.sensor]
    spans_a_plane = points.shape[1] == 2 and len(points) > 2 and np.ptp(points, axis=0).all()
    if readings.steady and spans_a_plane:
        canvas = Canvas(Box(tuple(points.min(axis=0)), tuple(points.max(axis=0))))
        return canvas.plot(title, canvas.paint(points, readings.values), "cividis")
    if readings.steady:
        on_a_line = readings.points.shape[1] == 1 and not readings.names
        x = readings.points[readings.sensor, 0] if on_a_line else readings.sensor + 1.0
        shown = thinned(np.arange(len(x)), _MOST_DOTS)
        style: Style = "points" if len(x) <= _FEW_READINGS else "dots"
        series = Series("", x[shown], readings.values[shown], style)
        return Chart(title, "x" if on_a_line else "sensor", name, (series,))
    style = "path" if len(readings.values) <= _FEW_READINGS else "line"
    lines = (
        Series(each.label, each.x, readings.values[each.readings], style, each.colour)
        for each in _traces_in_time(readings)
    )
    return Chart(title, f"time ({time_unit})" if time_unit else "time", name, tuple(lines), width=2)


def glance_plots(result: Result) -> list[Plot]:
    """All experiments at a glance, in four columns.

    A few get a chart each. Many get a row each in two maps, of the readings and of the residuals.
    """
    survey = result.observed
    count = len(survey.experiments)
    if count <= _MOST_CHARTS:
        width = 2 if count <= 4 else 1
        return [
            replace(fit_charts(result, k, width)[0], title=experiment_title(survey, k))
            for k in range(count)
        ]
    values = [each.readings.values for each in survey.experiments]
    residuals = [own - fitted for own, fitted in zip(values, result.recovery.fitted, strict=True)]
    tables = _by_sensor(result, values), _by_sensor(result, residuals)
    extent, limits = (0.5, tables[0].shape[1] + 0.5, 0.5, count + 0.5), symmetric_limits(tables[1])
    plots = (
        Map("Readings", tables[0], extent, span(tables[0]), "cividis", quantity="u"),
        Map("Residuals", tables[1], extent, limits, "diverging", quantity="residual"),
    )
    axes = {"x_label": "sensor", "y_label": "experiment"}
    return [labelled(replace(e, spatial=False, width=2, **axes), survey.labels) for e in plots]  # type: ignore[arg-type]


def _by_sensor(result: Result, values: list[Array]) -> Array:
    """A table with a row for each experiment, of each sensor's mean value over time."""
    every = [each.readings for each in result.observed.experiments]
    table = np.full((len(every), max(len(each.points) for each in every)), np.nan, np.float32)
    for row, readings, own in zip(table, every, values, strict=True):
        means = np.bincount(readings.sensor, own) / np.bincount(readings.sensor)
        row[: len(means)] = means
    return table


def is_film(survey: Survey, number: int) -> bool:
    """Whether an experiment's readings are the pixels of a film, or of a single picture."""
    pixels = len(survey.experiments[number].readings.points)
    return survey.domain.dimension == 2 and pixels > _FEWEST_PIXELS


def frame_plots(result: Result, number: int, canvas: Canvas, frame: int) -> list[Plot]:
    """One frame of a film as it was read, as it is fitted, and the residuals.

    All frames share their colours.
    """
    readings = result.observed.experiments[number].readings
    times, frames = readings.frames
    own = frames == frame
    fitted = result.recovery.fitted[number]
    residuals = readings.values - fitted
    colours, limits = span(readings.values), symmetric_limits(residuals)

    def picture(values: Array) -> Array:
        at_sensors = np.full(len(readings.points), np.nan)
        at_sensors[readings.sensor[own]] = values[own]
        return canvas.paint(readings.points, at_sensors)

    seen = canvas.plot("Readings", picture(readings.values), "cividis", colours, quantity="u")
    plots = [
        replace(seen, role="readings"),
        canvas.plot("Fit to the readings", picture(fitted), "cividis", colours, quantity="u"),
        canvas.plot("Residuals", picture(residuals), "diverging", limits, quantity="residual"),
    ]
    note = result.observed.labels.moment(times[frame], times) if len(times) > 1 else ""
    return [labelled(replace(each, note=note), result.observed.labels) for each in plots]


def pair_fit_plots(
    points: Array, read: Array, fitted: Array, name: str, canvas: Canvas
) -> list[Plot]:
    """An observation of the paper's pair, its fit and the residuals, in a row of three columns."""
    residuals = read - fitted
    if canvas.is_line:
        some = thinned(np.argsort(points[:, 0]), _MOST_DOTS)
        dots = Series("readings", points[some, 0], read[some], "dots")
        line = Series("fit", dots.x, fitted[some], "line", VERMILION)
        left = replace(dots, label="", y=residuals[some])
        return [
            canvas.chart(f"Readings and fit: {name}", name, dots, line, width=2),
            canvas.chart(f"Residuals: {name}", "reading − fit", left, level_line(dots.x)),
        ]
    return [
        canvas.plot(f"Readings: {name}", canvas.paint(points, read), "cividis", span(read)),
        canvas.plot(f"Fit: {name}", canvas.paint(points, fitted), "cividis", span(read)),
        canvas.plot(f"Residuals: {name}", canvas.paint(points, residuals), "diverging"),
    ]


def is_a_well_test(experiment: Experiment) -> bool:
    """Whether wells are pumped from a known start, and read often enough for a derivative."""
    has_wells = "wells" in experiment.sources and len(experiment.readings.frames[0]) > 4
    is_pumped = not (experiment.held_bodies or experiment.readings.is_functional.any())
    return has_wells and is_pumped and experiment.initial != MEASURED


def log_derivative(times: Array, values: Array, at: Array) -> Array:
    """The derivative of the values by ln t, at the times `at`.

    It is the slope of a line that is fitted within a Gaussian window in ln t, which smooths the
    noise.
    """
    gaps = np.log(times) - np.log(at)[:, None]
    widths = np.maximum(np.sort(np.abs(gaps), axis=1)[:, min(2, len(times) - 1), None] / 2, _WINDOW)
    weights = np.exp(-((gaps / widths) ** 2) / 2)
    gaps -= np.average(gaps, axis=1, weights=weights, keepdims=True)
    return (weights * gaps) @ values / np.maximum(np.vecdot(weights, gaps**2), 1e-300)


def _longest_period(experiment: Experiment, began: float, at: Array) -> Array:
    """The longest run of the times `at`, in ln t, during which no well changes its rate."""
    times = began + at
    changes = np.zeros(len(at) - 1, bool)
    for well in experiment.all_wells:
        rate = 1.0 * ((well.start < times) & (times <= well.stop))
        if isinstance(well.rate, Field) and "t" in well.rate.variables:
            rate *= well.rate.at_times(times, np.array(well.at))
        changes |= np.abs(np.diff(rate)) > _RATE_CHANGE * np.abs(rate).max()
    return max(np.split(at, np.flatnonzero(changes) + 1), key=lambda each: each[-1] / each[0])


def drawdown_chart(result: Result, number: int) -> Chart:
    """A well test's diagnostic plot: the drawdown s and ds/d ln t, on logarithmic axes.

    The fit's derivative is smoothed as that of the readings is, so that the two compare. Both keep
    to one period of pumping. Across a stop they would dip, as under a water table.
    """
    survey = as_fitted(result)
    site = survey.sites()[number]
    readings = site.readings
    fitted = result.recovery.fitted[number]
    began = max(
        min(each.start for each in site.experiment.all_wells), min(site.experiment.start, 0.0)
    )
    rest = site.rest_of(readings.sensor)
    largest = max(readings.values - rest, key=abs)
    traces = _traces_in_time(readings)[:_MOST_SENSORS]

    def shown(values: Array) -> Array:
        return np.where(values > abs(largest) * 10**-_DECADES, values, np.nan)

    series: list[Series] = []
    for trace in traces:
        own = trace.readings[(trace.x > began) & np.isfinite(fitted[trace.readings])]
        if len(own) < 2:
            continue
        times = readings.frames[0][readings.frames[1][own]] - began
        seen, model = (np.sign(largest) * (e - rest)[own] for e in (readings.values, fitted))
        spread = np.geomspace(times[0], times[-1], _MOST_POINTS)
        some = np.unique(np.searchsorted(times, spread).clip(max=len(times) - 1))
        at = times[some]
        period = _longest_period(site.experiment, began, at)
        within = (period[0] <= times) & (times <= period[-1])
        slopes, of_model = (
            np.abs(log_derivative(times[within], each[within], period)) for each in (seen, model)
        )
        name = trace.label if len(traces) > 1 else "readings"
        series += [
            Series(name, at, shown(seen[some]), "points", trace.colour),
            Series("", at, shown(model[some]), "line", trace.colour),
            Series("" if series else "derivative", period, shown(slopes), "crosses", trace.colour),
            Series("", period, shown(of_model), "dashed", trace.colour),
        ]
    title = "Drawdown and its derivative" if largest < 0 else "Rise and its derivative"
    if len(survey.experiments) > 1:
        title += f": {experiment_title(survey, number)}"
    chart = Chart(title, "time", "change of u", tuple(series), log_x=True, log_y=True, width=2)
    return labelled(replace(chart, quantity="residual"), survey.labels)
