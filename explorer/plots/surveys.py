"""A survey's readings under the fitted model, what is left of them, and its coefficients."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from explorer.fem.domains import Box
from explorer.fem.fields.base import Field
from explorer.pipeline.result import Result
from explorer.pipeline.synthetic.variants import is_added
from explorer.plots.canvas import Canvas, span, symmetric_limits
from explorer.plots.coefficients import coefficient_plots, spread_plots
from explorer.plots.marks import crosses, with_outliers
from explorer.plots.set_up import held_lines
from explorer.plots.spec import (
    BLUE,
    CYCLE,
    DARK,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Chart,
    Map,
    Plot,
    Series,
    Style,
    labelled,
)
from explorer.support.arrays import Array
from explorer.survey.readings import Readings
from explorer.survey.start import first_readings
from explorer.survey.survey import MEASURED, Experiment, Survey

MOST_EXPERIMENTS = 6  # in one figure
_MOST_DOTS = 2400  # in one chart
_FEW_READINGS = 250  # up to here, each gets a large mark
_MOST_MARKED_SENSORS = 300
_LONGEST_NAME = 18
_FEW_FRAMES = 3


@dataclass(frozen=True, eq=False)
class _Trace:
    """Some readings in the order in which they are drawn."""

    label: str
    colour: str
    x: Array
    readings: Array  # their numbers


def _thinned(order: Array, most: int) -> Array:
    return order[np.unique(np.linspace(0, len(order) - 1, most).astype(int))]


def traces_in_time(readings: Readings) -> list[_Trace]:
    """One for each sensor; of many, some from the most to the least lively."""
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
        own = _thinned(own[np.argsort(readings.times[own])], _MOST_DOTS // len(sensors))
        short = ", ".join(f"{x:.4g}" for x in readings.points[sensor])
        label = _short_name(readings.names[sensor]) if readings.names else f"at {short}"
        traces.append(_Trace(label, colour, readings.times[own], own))
    return traces


def _short_name(name: str) -> str:
    """A sensor may be named by the path of its file."""
    if len(name) > _LONGEST_NAME:
        name = re.split(r"[/\\](?=.+\.\w+$)", name)[-1]
    return name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"


def _is_along_time(experiment: Experiment) -> bool:
    """A few frames of many sensors are drawn as steady states are."""
    readings = experiment.readings
    has_few_frames = len(readings.frames[0]) <= _FEW_FRAMES and len(readings.points) > len(CYCLE)
    return not (experiment.steady or has_few_frames)


def _axis(experiment: Experiment) -> tuple[str, Array]:
    """Its label, and each reading's place on it."""
    readings, wells = experiment.readings, experiment.wells
    if readings.times is not None and _is_along_time(experiment):
        return "time", readings.times
    points = readings.points[readings.sensor]
    if points.shape[1] == 1 and not readings.is_difference.any():
        return "x", points[:, 0]
    if len(wells) and not (readings.is_difference.any() or "bodies" in experiment.sources):
        label = "distance from the " + "nearest " * (len(wells) > 1) + "well"
        return label, np.linalg.norm(points[:, None] - wells, axis=2).min(axis=1)
    return "sensor, in the table's order", readings.sensor + 1.0


def _layout(experiment: Experiment) -> tuple[str, bool, list[_Trace]]:
    """The x axis, whether it is logarithmic, and the traces along it."""
    readings = experiment.readings
    if _is_along_time(experiment):
        times = readings.frames[0]
        after_zero = times[times > 0]
        in_decades = times[0] > 0 and np.median(after_zero) < 0.3 * times[-1] > 3 * after_zero[0]
        return "time", bool(in_decades), traces_in_time(readings)
    label, x = _axis(experiment)
    order = _thinned(np.argsort(x, kind="stable"), _MOST_DOTS)
    times, frame = readings.frames
    traces = [
        _Trace("readings" if len(times) == 1 else f"t = {t:.4g}", colour, x[own], own)
        for number, (t, colour) in enumerate(zip(times, (BLUE, GREEN, ORANGE), strict=False))
        if len(own := order[frame[order] == number])
    ]
    return label, False, traces


def experiment_title(survey: Survey, number: int) -> str:
    return survey.experiments[number].name[:40] or f"Experiment {number + 1}"


def fit_charts(
    result: Result, number: int, width: int = 2, fitted: Sequence[Array] = ()
) -> list[Chart]:
    """One experiment's readings with the fit, or with other `fitted` values; and its residuals."""
    survey = result.survey
    assert survey is not None
    experiment = survey.experiments[number]
    modelled = (fitted or result.recovery.fitted)[number]
    values, (x_label, log_x, traces) = experiment.readings.values, _layout(experiment)
    few = sum(len(each.x) for each in traces) <= _FEW_READINGS
    over, under, residuals = list[Series](), list[Series](), list[Series]()
    wild = [each.value for each in result.outliers if each.experiment == number + 1]
    aside = np.isnan(modelled) & np.isin(values, wild)
    for each in traces:
        seen, model = np.where(aside, np.nan, values)[each.readings], modelled[each.readings]
        under.append(Series(each.label, each.x, seen, "points" if few else "dots", each.colour))
        residuals.append(replace(under[-1], label="", y=seen - model))
        if _is_along_time(experiment):
            kept = ~aside[each.readings]
            over.append(Series("", each.x[kept], model[kept], "line", each.colour))
        elif (
            survey.domain.dimension > 1
            or experiment.readings.wiring
            or survey.has_baseline
            or survey.offsets
            or survey.gains
            or survey.observed != "u"
            or traces[1:]
            or fitted
        ):
            over.append(
                Series("fit" * (not over), each.x, model, "crosses" if few else "dots", VERMILION)
            )
        else:
            x = np.linspace(survey.domain.lower[0], survey.domain.upper[0], 400)
            over.append(Series("fit", x, result.fields[f"u{number + 1}"](x), "line", VERMILION))
    if aside.any():
        over.append(crosses(_axis(experiment)[1][aside], values[aside], under))
    ends = np.array([min(each.x[0] for each in traces), max(each.x[-1] for each in traces)])
    residuals.append(Series("", ends, np.zeros(2), "dotted", GREY))
    title, y_label = "Readings and fit", survey.observed.replace("sigma*", "σ")
    of = f": {experiment_title(survey, number)}" * (len(survey.experiments) > 1)
    if len(traces) < len(experiment.readings.points) and _is_along_time(experiment):
        title += f" at {len(traces)} of {len(experiment.readings.points):,} sensors"
    charts = [
        Chart(title + of, x_label, y_label, (*under, *over), log_x=log_x, width=width),
        Chart(
            "Residuals" + of, x_label, "reading − fit", tuple(residuals), log_x=log_x, width=width
        ),
    ]
    return [labelled(each, survey.labels) for each in charts]


def marked(plot: Plot, survey: Survey) -> Plot:
    """With its units, the sensors as dots and the wells as stars."""
    plot = labelled(plot, survey.labels)
    if not isinstance(plot, Map) or survey.domain.dimension != 2:
        return plot
    sensors = survey.points if len(survey.points) <= _MOST_MARKED_SENSORS else np.empty((0, 2))
    wells = np.vstack([each.wells for each in survey.experiments])
    colour = DARK if plot.palette == "diverging" else "#FFFFFF"
    marks = (
        Series("", sensors[:, 0], sensors[:, 1], "dots" if len(sensors) > 20 else "points", colour),
        Series("", wells[:, 0], wells[:, 1], "star", VERMILION),
    )
    rivers = Series("", *held_lines(survey), "thick", SKY)
    added = _added_places(survey)
    if len(added):
        mark = Series("added", added[:, 0], added[:, 1], "squares", PURPLE)
        return replace(plot, series=(rivers, *marks, mark, *plot.series))
    return replace(plot, series=(rivers, *marks, *plot.series))


def _added_places(survey: Survey) -> Array:
    readings = survey.experiments[0].readings
    places = [readings.points[[k for k, e in enumerate(readings.names or ()) if is_added(e)]]]
    return np.vstack(places + [e.wells[:1] for e in survey.experiments if is_added(e.name)])


def field_plots(result: Result, canvas: Canvas) -> list[Plot]:
    """A row of four columns for each coefficient that is sought as a field, or in zones."""
    survey, plots = result.survey, list[Plot]()
    assert survey is not None
    for name in (name for name in survey.unknown if name not in result.constants):
        row = coefficient_plots(
            name, canvas, result.fields, result.problem, (), result.known_verdicts
        )
        spread = spread_plots(name, canvas, result.fields) if f"{name}_std" in result.fields else []
        if not canvas.is_line and result.problem is None:
            row = [replace(row[0], width=2)]
        if name in survey.zones:  # no penalty has a share in them
            spread = [replace(each, width=2) for each in spread[:1]]
        row += spread[: 4 - sum(plot.width for plot in row)]
        row = [marked(plot, survey) for plot in row]
        plots += [*row[:-1], with_outliers(row[-1], result.outliers)]
    return plots


def start_plots(result: Result, number: int, canvas: Canvas) -> list[Plot]:
    """The start that was fitted to one experiment, if it is measured."""
    if (start := result.fields.get(f"initial{number + 1}")) is None:
        return []
    experiment = result.observed.experiments[number]
    title = f"Fitted start, at t = {experiment.start:.4g}"
    if canvas.is_line:
        points, values = first_readings(experiment.readings)
        style: Style = "points" if len(values) <= _FEW_READINGS else "dots"
        first = Series("first readings", points[:, 0], values, style)
        fit = Series("fit", canvas.x, canvas.sample(start), "line", VERMILION)
        plot: Plot = canvas.chart(title, "u", first, fit)
    else:
        plot = canvas.plot(title, canvas.sample(start), "cividis", label="u")
    return [labelled(replace(plot, width=2), result.observed.labels)]


def state_plots(result: Result, canvas: Canvas) -> list[Plot]:
    """The fitted u of each experiment, at its last time."""
    survey, plots = result.survey, list[Plot]()
    assert survey is not None
    for number, each in enumerate(survey.experiments[: 2 * MOST_EXPERIMENTS]):
        title = f"{experiment_title(survey, number)}: fitted u"
        title += "" if each.steady else f" at t = {each.end:.4g}"
        plot = canvas.plot(title, canvas.sample(result.fields[f"u{number + 1}"]), label="u")
        plots.append(marked(plot, replace(survey, experiments=(each,))))
    return plots


def all_fit_charts(result: Result, most: int = MOST_EXPERIMENTS) -> list[Plot]:
    count = min(len(result.recovery.fitted), most)
    return [chart for number in range(count) for chart in fit_charts(result, number)]


def raw_plot(readings: Readings, name: str, time_unit: str = "") -> Plot:
    """Before any fit, and perhaps before the sensors' positions are known."""
    title = f"{name} in the file"
    points = readings.points[readings.sensor]
    if (
        readings.steady
        and points.shape[1] == 2
        and len(points) > 2
        and np.ptp(points, axis=0).all()
    ):
        canvas = Canvas(Box(tuple(points.min(axis=0)), tuple(points.max(axis=0))))
        return canvas.plot(title, canvas.paint(points, readings.values), "cividis")
    if readings.steady:
        on_a_line = readings.points.shape[1] == 1 and not readings.names
        x = readings.points[readings.sensor, 0] if on_a_line else readings.sensor + 1.0
        shown = _thinned(np.arange(len(x)), _MOST_DOTS)
        style: Style = "points" if len(x) <= _FEW_READINGS else "dots"
        series = Series("", x[shown], readings.values[shown], style)
        return Chart(title, "x" if on_a_line else "sensor", name, (series,))
    style = "path" if len(readings.values) <= _FEW_READINGS else "line"
    lines = (
        Series(each.label, each.x, readings.values[each.readings], style, each.colour)
        for each in traces_in_time(readings)
    )
    return Chart(title, f"time ({time_unit})" if time_unit else "time", name, tuple(lines), width=2)


_MOST_CHARTS = 12


def glance_plots(result: Result) -> list[Plot]:
    """In four columns: a chart for each, or for many a row each of two maps."""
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
    extent = 0.5, tables[0].shape[1] + 0.5, 0.5, count + 0.5
    plots = (
        Map("Readings", tables[0], extent, span(tables[0]), "cividis"),
        Map("Residuals", tables[1], extent, symmetric_limits(tables[1]), "diverging"),
    )
    axes = {"x_label": "sensor", "y_label": "experiment"}
    return [labelled(replace(e, spatial=False, width=2, **axes), survey.labels) for e in plots]  # type: ignore[arg-type]


def _by_sensor(result: Result, values: list[Array]) -> Array:
    """The mean over each one's times."""
    every = [each.readings for each in result.observed.experiments]
    table = np.full((len(every), max(len(each.points) for each in every)), np.nan, np.float32)
    for row, readings, own in zip(table, every, values, strict=True):
        means = np.bincount(readings.sensor, own) / np.bincount(readings.sensor)
        row[: len(means)] = means
    return table


_FEWEST_PIXELS = 300


def is_film(survey: Survey, number: int) -> bool:
    """One picture counts too."""
    pixels = len(survey.experiments[number].readings.points)
    return survey.domain.dimension == 2 and pixels > _FEWEST_PIXELS


def frame_plots(result: Result, number: int, canvas: Canvas, frame: int) -> list[Plot]:
    """All frames share their colours."""
    readings = result.observed.experiments[number].readings
    times, frames = readings.frames
    own = frames == frame
    fitted = result.recovery.fitted[number]
    residuals = readings.values - fitted
    colours = span(readings.values)

    def picture(values: Array) -> Array:
        at_sensors = np.full(len(readings.points), np.nan)
        at_sensors[readings.sensor[own]] = values[own]
        return canvas.paint(readings.points, at_sensors)

    plots = [
        canvas.plot("Readings", picture(readings.values), "cividis", colours),
        canvas.plot("Fit to the readings", picture(fitted), "cividis", colours),
        canvas.plot("Residuals", picture(residuals), "diverging", symmetric_limits(residuals)),
    ]
    note = f"t = {times[frame]:.4g}" if len(times) > 1 else ""
    return [labelled(replace(each, note=note), result.observed.labels) for each in plots]


_WINDOW = 0.25  # in ln t; within the smoothing that Bourdet and others (1989) advise
_RATE_CHANGE = 0.1  # of a well's largest rate, between two points; from there a new period begins
_MOST_POINTS = 120
_MOST_SENSORS = 3
_DECADES = 3.5  # below the largest drawdown; less is noise


def is_a_well_test(experiment: Experiment) -> bool:
    has_wells = "wells" in experiment.sources and len(experiment.readings.frames[0]) > 4
    return has_wells and experiment.initial != MEASURED


def log_derivative(times: Array, values: Array, at: Array) -> Array:
    """d/d ln t, as the slope of a line that is fitted within a Gaussian window."""
    gaps = np.log(times) - np.log(at)[:, None]
    widths = np.maximum(np.sort(np.abs(gaps), axis=1)[:, min(2, len(times) - 1), None] / 2, _WINDOW)
    weights = np.exp(-((gaps / widths) ** 2) / 2)
    gaps -= np.average(gaps, axis=1, weights=weights, keepdims=True)
    return (weights * gaps) @ values / np.maximum(np.vecdot(weights, gaps**2), 1e-300)


def _longest_period(experiment: Experiment, began: float, at: Array) -> Array:
    """Those times since `began` that span the most of ln t between two changes of any rate."""
    times = began + at
    changes = np.zeros(len(at) - 1, bool)
    for well in experiment.all_wells:
        rate = 1.0 * ((well.start < times) & (times <= well.stop))
        if isinstance(well.rate, Field) and "t" in well.rate.variables:
            rate *= well.rate.at_times(times, np.array(well.at))
        changes |= np.abs(np.diff(rate)) > _RATE_CHANGE * np.abs(rate).max()
    return max(np.split(at, np.flatnonzero(changes) + 1), key=lambda each: each[-1] / each[0])


def drawdown_chart(result: Result, number: int) -> Chart:
    """The fit's derivative is smoothed as that of the readings is, so that the two compare.

    Both keep to one period of pumping. Across a stop they would dip, as under a water table.
    """
    survey = result.observed
    survey = survey.at({name: result.constants[name].value for name in survey.parameters})
    site = survey.sites()[number]
    readings = site.readings
    fitted = result.recovery.fitted[number]
    began = max(
        min(each.start for each in site.experiment.all_wells), min(site.experiment.start, 0.0)
    )
    rest = site.rest_of(readings.sensor)
    largest = max(readings.values - rest, key=abs)
    traces = traces_in_time(readings)[:_MOST_SENSORS]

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
    return labelled(chart, survey.labels)
