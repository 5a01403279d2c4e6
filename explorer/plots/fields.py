"""The paper's quantities on the way to D and σ, and recoveries side by side."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.paper.positivity import Positivity
from explorer.pipeline.result import Result
from explorer.plots.canvas import Canvas, coefficient_span, span
from explorer.plots.coefficients import NUMBER_OF, PALETTE_OF, residual_plot, spread_plots
from explorer.plots.marks import with_outliers
from explorer.plots.spec import (
    CYCLE,
    GREEN,
    GREY,
    INK,
    PAIR_SYMBOLS,
    VERMILION,
    Chart,
    Map,
    Palette,
    Plot,
    Series,
)
from explorer.support.arrays import Array
from explorer.support.formatting import percent

_MOST_DOTS = 1500


def positivity_plots(
    canvas: Canvas, found: Positivity, true: Positivity | None = None
) -> list[Plot]:
    """The field, with the region where it fails marked, and its lower envelope."""
    if found.field is None or found.margin is None:
        return []
    values, failing = canvas.sample(found.field), canvas.sample(found.margin) < 1
    title, note = "Positivity", "holds" if found.holds else "fails at the dots"
    field: Plot
    if canvas.is_line:
        field = canvas.chart(
            title,
            "must exceed 0",
            Series("", canvas.x, values, "line", GREEN),
            Series("", canvas.x[[0, -1]], np.zeros(2), "dotted", GREY),
            Series("", canvas.x[failing][::4], values[failing][::4], "dots", VERMILION),
        )
    else:
        rows, columns = np.nonzero(failing[::4, ::4])
        left, right, bottom, top = canvas.extent
        x = left + (4 * columns + 0.5) / values.shape[1] * (right - left)
        y = bottom + (4 * rows + 0.5) / values.shape[0] * (top - bottom)
        low, high = span(values)
        marks = (Series("", x, y, "dots", VERMILION),)
        field = Map(
            title, values, canvas.extent, (min(low, 0), high), "cividis", *canvas.labels, marks
        )
    return [replace(field, role="positivity", note=note), envelope_chart(found, true)]


def envelope_chart(found: Positivity, true: Positivity | None) -> Chart:
    """On linear axes, since the envelope may be zero or negative."""
    assert found.distances is not None and found.envelope is not None
    series = [Series("found", found.distances, found.envelope, "path", GREEN)]
    if true is not None and true.distances is not None and true.envelope is not None:
        series.append(Series("true", true.distances, true.envelope, "dashed", INK))
    distances = np.linspace(0, found.distances.max(), 40)
    fitted = distances * np.nan if found.c is None else found.c * distances ** (found.beta or 0)
    series.append(Series("fitted bound", distances, fitted, "dotted", VERMILION))
    series.append(Series("", distances[[0, -1]], np.zeros(2), "dotted", GREY))
    return Chart("Its lower envelope", "distance to the boundary", "least value", tuple(series))


def observation_plots(canvas: Canvas, result: Result) -> list[Plot]:
    """The two observations as measured, or for many points as the mesh sees them."""
    measurements, plots = result.pair, []
    for number, observation in enumerate(measurements.observations, start=1):
        title = f"Observation z{number}" + (
            "" if measurements.steady else f" at t = {observation.end:g}"
        )
        on_mesh = canvas.sample(result.fields[f"z{number}"])
        points, values = measurements.points, observation.values[-1]
        if canvas.is_line:
            every = len(points) // _MOST_DOTS + 1
            dots = Series("measured", points[::every, 0], values[::every], "dots", GREY)
            plots.append(
                canvas.chart(title, f"z{number}", dots, Series("on the mesh", canvas.x, on_mesh))
            )
            continue
        plot = canvas.plot(title, on_mesh)
        if len(points) <= 2 * _MOST_DOTS and points.shape[1] == 2:
            seen = points[np.isfinite(values)]
            plot = replace(plot, series=(Series("", seen[:, 0], seen[:, 1], "dots", "#FFFFFF"),))
        plots.append(plot)  # type: ignore[arg-type]
    return [
        with_outliers(plot, [each for each in result.outliers if each.experiment == number], True)
        for number, plot in enumerate(plots, start=1)
    ]


def intermediate_plots(canvas: Canvas, result: Result) -> tuple[list[Plot], int]:
    """And the number of columns. With the flattest state, step two has a row of its own."""
    titles = {
        "w": "w = z2/z1 − 1",
        "F": "F = f2·z1 − f1·z2",
        "q": "q = D·z1²",
        "zeta": "ζ = z2 − z1",
        "state": "z = z1 + λζ",
    }
    plots = observation_plots(canvas, result)
    for name, title in titles.items():
        if field := result.fields.get(name) or result.fields.get(f"{name}_fit"):
            plots.append(canvas.plot(title, canvas.sample(field), label=title[0]))
    first, second = (residual_plot(number, canvas, result.fields) for number in (1, 2))
    if "state" not in result.fields:
        return [*plots, first, second], 4
    *of_step_one, zeta, state = plots
    state = replace(state, note=f"at λ = {result.parameters['mix']:.2g}")
    return [*of_step_one, first, zeta, state, second], 3


def uncertainty_plots(canvas: Canvas, result: Result) -> list[Plot]:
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
            series = [Series(label, canvas.x, values, "line", c) for (label, values), c in lines]
            if true is not None:
                series.insert(0, Series("true", canvas.x, true, "dashed", INK))
            plots.append(
                canvas.chart(
                    f"{symbol}, side by side",
                    symbol,
                    *series,
                    width=len(results) + (true is not None),
                )
            )
            continue
        limits = coefficient_span(np.array([*shown.values()]) if true is None else true, 0.08)
        shown = shown if true is None else {"true": true} | shown
        plots += [
            canvas.plot(f"{symbol}: {label}", values, PALETTE_OF[name], limits)
            for label, values in shown.items()
        ]
    return plots


LABELS = {"difference": "difference", "state": "flattest state"}  # by the setting step_two
_FIELD_OF = {"difference": "zeta", "state": "state"}
_SYMBOL_OF = {"difference": "ζ", "state": "z1 + λζ"}


def second_step_plots(canvas: Canvas, results: Mapping[str, Result]) -> list[Plot]:
    """`results` is by step_two. A line gets three charts, and any other domain a row for each."""
    targets = {}
    slopes = {}
    for name, result in results.items():
        targets[name] = canvas.sample(result.fields[_FIELD_OF[name]])
        # Of the model, since the slope of the data is mostly noise.
        slopes[name] = canvas.sample(_slope(result.fields[f"{_FIELD_OF[name]}_fit"]))
    compared = side_by_side(canvas, {LABELS[name]: each for name, each in results.items()})
    if canvas.is_line:
        return [
            _curves(canvas, "What σ multiplies", "u", targets),
            _curves(canvas, "What the error of D multiplies", "slope", slopes),
            replace(compared[-1], width=1),
        ]
    columns = (
        _maps(canvas, "σ multiplies", "viridis", targets),
        _maps(canvas, "Slope of", "cividis", slopes),
        compared[-len(results) :],
    )
    return [plot for row in zip(*columns, strict=True) for plot in row]


def _slope(field: DiscreteField) -> DiscreteField:
    space = field.basis
    assert isinstance(space, Space)
    in_cells = np.linalg.norm(space.gradient(field.weights), axis=1)
    return DiscreteField(space, space.to_nodes(in_cells))


def _curves(canvas: Canvas, title: str, label: str, values: Mapping[str, Array]) -> Plot:
    series = [
        Series(_SYMBOL_OF[name], canvas.x, each, "line", colour)
        for (name, each), colour in zip(values.items(), CYCLE, strict=False)
    ]
    return canvas.chart(title, label, *series)


def _maps(canvas: Canvas, title: str, palette: Palette, values: Mapping[str, Array]) -> list[Plot]:
    """On one scale, which starts at zero."""
    limits = 0.0, span(np.array(list(values.values())))[1]
    return [
        canvas.plot(f"{title} {_SYMBOL_OF[name]}", each, palette, limits)
        for name, each in values.items()
    ]
