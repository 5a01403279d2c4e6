"""Plots of fields over the domain: the recovered coefficients, and the paper's steps on the way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.paper.theory import Positivity
from explorer.pipeline.problem import Problem
from explorer.pipeline.result import Result, fitted_pair
from explorer.plots.canvas import (
    Canvas,
    coefficient_span,
    least_span,
    span,
    with_blind_spot,
    with_outliers,
)
from explorer.plots.spec import (
    COLOUR_OF,
    CYCLE,
    GREEN,
    GREY,
    INK,
    PAIR_SYMBOLS,
    VERMILION,
    WHITE,
    Chart,
    Map,
    Palette,
    Plot,
    Series,
    level_line,
    with_series,
)
from explorer.support.arrays import Array
from explorer.support.formatting import percent
from explorer.survey.readings import Outlier
from explorer.survey.survey import SYMBOL_OF
from explorer.verdicts.levels import Verdict

PALETTE_OF: dict[str, Palette] = {"D": "viridis", "sigma": "magma", "c": "viridis"}
_HIGH_CONTRAST = 5  # from this ratio of the largest value to the least, colours are logarithmic
NUMBER_OF = {"D": 1, "sigma": 2}  # of its weight, and of the residual that is shown beside it
MOST_DOTS = 1500  # readings in one plot
LABELS = {"difference": "difference", "state": "flattest state"}  # by the setting step_two
_FIELD_OF = {"difference": "zeta", "state": "state"}
_SYMBOL_OF = {"difference": "ζ", "state": "z1 + λζ"}


def coefficient_plots(
    name: str,
    canvas: Canvas,
    fields: Mapping[str, DiscreteField],
    problem: Problem | None,
    outliers: Sequence[Outlier] = (),
    verdicts: Mapping[str, Verdict] | None = None,
) -> list[Plot]:
    """The plots of one coefficient: its truth, its recovery and the error.

    With no truth they are the recovery, its standard deviation if that is known, and the residual.
    On a line, one chart holds all but the last. The recovery shows any blind spot of the verdicts.
    """
    symbol, colour, found = SYMBOL_OF[name], COLOUR_OF[name], canvas.sample(fields[name])
    true = canvas.sample(getattr(problem, name)) if problem else None
    has_deviation = f"{name}_std" in fields
    check = []
    if true is not None:
        size = float(np.sqrt(np.nanmean(true**2)))  # so that its RMS is the relative L² error
        errors = (found - true) / (size or 1)
        plot = canvas.plot(f"Error in {symbol}", errors, "diverging", None, colour, "error")
        check = [with_outliers(replace(plot, percent=size > 0), outliers)]
    elif f"residual{NUMBER_OF.get(name)}" in fields:
        check = [with_outliers(residual_plot(NUMBER_OF[name], canvas, fields), outliers)]
    plain: Plot
    if canvas.is_line:
        series = [canvas.curve("recovered", found, "line", colour)]
        if true is not None:
            series.insert(0, canvas.curve("true", true, "dashed", INK))
        if has_deviation:
            half = 1.96 * canvas.sample(fields[f"{name}_std"])
            low, high = np.maximum(found - half, 0), found + half
            series.insert(0, Series("95 % band", canvas.x, low, "band", colour, high))
        least = least_span(found if true is None else true)
        plain = canvas.chart(f"Recovered {symbol}", symbol, *series, least_span=least)
    else:
        plain = coefficient_map(f"Recovered {symbol}", name, found, canvas, true)
    plain = replace(plain, role="recovery", quantity=name)
    recovered = with_blind_spot(plain, name, fields[name], verdicts)
    if isinstance(plain, Map) and true is not None:
        return [replace(plain, title=f"True {symbol}", role="truth", image=true), recovered, *check]
    if isinstance(plain, Map) and has_deviation:
        return [recovered, deviation_plot(name, canvas, fields), *check]
    return [replace(recovered, width=2), *check]


def coefficient_map(
    title: str, name: str, values: Array, canvas: Canvas, guide: Array | None = None
) -> Map:
    """A coefficient as an image, whose colours follow the `guide` if there is one.

    The colours are logarithmic for a high contrast, except for σ, which may be zero.
    """
    low, high = span(values if guide is None else guide)
    is_logarithmic = name != "sigma" and 0 < _HIGH_CONTRAST * low <= high
    scale: Callable[[Array], Array] = np.log if is_logarithmic else np.asarray
    with np.errstate(divide="ignore", invalid="ignore"):
        limits = span(scale(values)) if is_logarithmic else coefficient_span(values)
        limits = limits if guide is None else _shared_limits(scale(guide), scale(values))
    limits = (float(np.exp(limits[0])), float(np.exp(limits[1]))) if is_logarithmic else limits
    plot = Map(title, values, canvas.extent, limits, PALETTE_OF[name], *canvas.labels)
    return replace(plot, quantity=name, log_colours=is_logarithmic)


def _shared_limits(true: Array, found: Array) -> tuple[float, float]:
    """The truth's range, widened in coarse steps and only so far, to hold most of the recovery."""
    low, high = coefficient_span(true, 0.08)
    sample, quarter = found[np.isfinite(found)][::7], (high - low) / 4
    least, most = np.quantile(sample, [0.1, 0.9]) if sample.size else (low, high)
    below, above = np.clip(np.ceil(np.array([low - least, most - high]) / quarter), 0, 6)
    return float(low - below * quarter), float(high + above * quarter)


def residual_plot(number: int, canvas: Canvas, fields: Mapping[str, DiscreteField]) -> Plot:
    """What the fit leaves of the first or the second observation, or of that step's data."""
    # Only the two-step method has a measured w beside the model's.
    subject = f"step {('one', 'two')[number - 1]}" if "w" in fields else f"u{number}"
    field = fields[f"residual{number}"]
    return canvas.plot(f"Residual of {subject}", field, "diverging", None, GREY, "data − fit")


def deviation_plot(name: str, canvas: Canvas, fields: Mapping[str, DiscreteField]) -> Plot:
    """A coefficient's posterior standard deviation."""
    title, field = f"Standard deviation of {SYMBOL_OF[name]}", fields[f"{name}_std"]
    return canvas.plot(title, field, "cividis", None, COLOUR_OF[name], "deviation", quantity=name)


def spread_plots(name: str, canvas: Canvas, fields: Mapping[str, DiscreteField]) -> list[Plot]:
    """A coefficient's standard deviation, and how far the data and not the penalty decide it."""
    title, field = f"Data's share in deciding {SYMBOL_OF[name]}", fields[f"{name}_data_share"]
    share = canvas.plot(title, field, "viridis", (0, 1), COLOUR_OF[name], "share")
    return [deviation_plot(name, canvas, fields), share]


def positivity_plots(
    canvas: Canvas, found: Positivity, true: Positivity | None = None
) -> list[Plot]:
    """The field q|∇w|² + Fw, with dots where the condition fails, and its lower envelope."""
    if found.field is None or found.margin is None:
        return []
    values, failing = canvas.sample(found.field), canvas.sample(found.margin) < 1
    if canvas.is_line:
        dots = Series("", canvas.x[failing][::4], values[failing][::4], "dots", VERMILION)
        marks = [level_line(canvas.x), dots]
    else:
        rows, columns = np.nonzero(failing[::4, ::4])
        left, right, bottom, top = canvas.extent
        x = left + (4 * columns + 0.5) / values.shape[1] * (right - left)
        y = bottom + (4 * rows + 0.5) / values.shape[0] * (top - bottom)
        marks = [Series("", x, y, "dots", VERMILION)]
    low, high = span(values)
    field = canvas.plot(
        "Positivity", values, "cividis", (min(low, 0), high), GREEN, "must exceed 0"
    )
    note = "holds, so flow reveals D" if found.holds else "fails: no flow at the dots"
    field = replace(field, role="positivity", note=note)
    return [with_series(field, *marks), _envelope_chart(found, true)]


def _envelope_chart(found: Positivity, true: Positivity | None) -> Chart:
    """The field's least value at each distance d from the boundary, and the fitted bound c·d^β.

    The axes are linear, since the envelope may be zero or negative.
    """
    assert found.distances is not None and found.envelope is not None
    series = [Series("found", found.distances, found.envelope, "path", GREEN)]
    if true is not None and true.distances is not None and true.envelope is not None:
        series.append(Series("true", true.distances, true.envelope, "dashed", INK))
    distances = np.linspace(0, found.distances.max(), 40)
    fitted = distances * np.nan if found.c is None else found.c * distances ** (found.beta or 0)
    series += [
        Series("fitted bound", distances, fitted, "dotted", VERMILION),
        level_line(distances),
    ]
    return Chart("Its lower envelope", "distance to the boundary", "least value", tuple(series))


def _observation_plot(canvas: Canvas, result: Result, number: int) -> Plot:
    """Observation 1 or 2 as the mesh sees it, with the readings unless they are too many."""
    pair, name = fitted_pair(result), f"z{number}"
    observation = pair.observations[number - 1]
    title = f"Observation {name}" + ("" if pair.steady else f" at t = {observation.end:g}")
    points, values = pair.points, observation.values[-1]
    plot = canvas.plot(title, result.fields[name], label=name)
    if canvas.is_line:
        every = len(points) // MOST_DOTS + 1
        dots = Series("measured", points[::every, 0], values[::every], "dots", GREY)
        plot = replace(plot, series=(dots, replace(plot.series[0], label="on the mesh")))
    elif len(points) <= 2 * MOST_DOTS and points.shape[1] == 2:
        seen = points[np.isfinite(values)]
        plot = with_series(plot, Series("", seen[:, 0], seen[:, 1], "dots", WHITE))
    return with_outliers(plot, result.outliers, number)


def intermediate_plots(canvas: Canvas, result: Result) -> tuple[list[Plot], int]:
    """The paper's quantities on the way to D and σ, and the number of columns that they need.

    With the flattest state, step two has a row of its own.
    """
    titles = {
        "w": "w = z2/z1 − 1",
        "F": "F = f2·z1 − f1·z2",
        "q": "q = D·z1²",
        "zeta": "ζ = z2 − z1",
        "state": "z = z1 + λζ",
    }
    plots = [_observation_plot(canvas, result, number) for number in (1, 2)]
    for name, title in titles.items():
        if field := result.fields.get(name) or result.fields.get(f"{name}_fit"):
            plots.append(canvas.plot(title, field, label=title[0]))
    first, second = (residual_plot(number, canvas, result.fields) for number in (1, 2))
    if "state" not in result.fields:
        return [*plots, first, second], 4
    *of_step_one, zeta, state = plots
    state = replace(state, note=f"at λ = {result.parameters['mix']:.2g}")
    return [*of_step_one, first, zeta, state, second], 3


def uncertainty_plots(canvas: Canvas, result: Result) -> list[Plot]:
    """A row for D and one for σ: the standard deviation, the data's share and a residual."""
    plots = []
    for name, number in NUMBER_OF.items():
        plots += spread_plots(name, canvas, result.fields)
        plots.append(residual_plot(number, canvas, result.fields))
    return plots


def side_by_side(canvas: Canvas, results: Mapping[str, Result]) -> list[Plot]:
    """Several recoveries of one problem on shared scales, a row for D and a row for σ."""
    problem = next(iter(results.values())).problem
    plots: list[Plot] = []
    for name, symbol in PAIR_SYMBOLS.items():
        shown = {}
        for label, result in results.items():
            error = getattr(result, f"error_{name}")
            caption = label if error is None else f"{label}, {percent(error)}"
            shown[caption] = canvas.sample(result.fields[name])
        true = canvas.sample(getattr(problem, name)) if problem else None
        if canvas.is_line:
            lines = zip(shown.items(), CYCLE * 2, strict=False)
            series = [canvas.curve(label, values, "line", c) for (label, values), c in lines]
            series = [replace(e, name=label) for e, label in zip(series, results, strict=False)]
            if true is not None:
                series.insert(0, canvas.curve("true", true, "dashed", INK))
            width = len(results) + (true is not None)
            plots.append(canvas.chart(f"{symbol}, side by side", symbol, *series, width=width))
            continue
        limits = coefficient_span(np.array([*shown.values()]) if true is None else true, 0.08)
        shown = shown if true is None else {"true": true} | shown
        plots += [
            canvas.plot(f"{symbol}: {label}", values, PALETTE_OF[name], limits)
            for label, values in shown.items()
        ]
    return plots


def second_step_plots(canvas: Canvas, results: Mapping[str, Result]) -> list[Plot]:
    """Plots the field that σ multiplies, its slope, and σ itself, for each kind of step two.

    The keys of `results` are values of the setting step_two. A line gets three charts, and any
    other domain a row of maps for each result.
    """
    targets, slopes = {}, {}
    for name, result in results.items():
        field, symbol = _FIELD_OF[name], _SYMBOL_OF[name]
        targets[symbol] = canvas.sample(result.fields[field])
        # The slope is the model's, since that of the data is mostly noise.
        slopes[symbol] = canvas.sample(_slope(result.fields[f"{field}_fit"]))
    compared = side_by_side(canvas, {LABELS[name]: each for name, each in results.items()})

    def chart(title: str, label: str, fields: Mapping[str, Array]) -> Plot:
        lines = zip(fields, CYCLE, strict=False)
        return canvas.chart(
            title, label, *(canvas.curve(k, fields[k], "line", c) for k, c in lines)
        )

    def maps(title: str, palette: Palette, fields: Mapping[str, Array]) -> list[Plot]:
        limits = 0.0, span(np.array(list(fields.values())))[1]
        return [canvas.plot(f"{title} {k}", each, palette, limits) for k, each in fields.items()]

    if canvas.is_line:
        return [
            chart("What σ multiplies", "u", targets),
            chart("What the error of D multiplies", "slope", slopes),
            replace(compared[-1], width=1),
        ]
    columns = maps("σ multiplies", "viridis", targets), maps("Slope of", "cividis", slopes)
    return [plot for row in zip(*columns, compared[-len(results) :], strict=True) for plot in row]


def _slope(field: DiscreteField) -> DiscreteField:
    """The size of a field's gradient, |∇u|, averaged at the nodes."""
    space = field.basis
    assert isinstance(space, Space)
    in_cells = np.linalg.norm(space.gradient(field.weights), axis=1)
    return DiscreteField(space, space.to_nodes(in_cells))
