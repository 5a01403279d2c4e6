"""What each step two fits σ to, how steep that is, and the σ that comes of it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.fem.space import Space
from explorer.pipeline.result import Result
from explorer.plots.canvas import Canvas, span
from explorer.plots.fields import side_by_side
from explorer.plots.spec import CYCLE, Palette, Plot, Series
from explorer.support.arrays import Array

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
