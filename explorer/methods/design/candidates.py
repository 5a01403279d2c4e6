"""From the end of a joint fit to what a sensor or a source would see at each of many places."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.inference.checkpoints import Checkpoint
from explorer.inference.continuation import Continuation
from explorer.inference.options import FitOptions
from explorer.inference.state import FitState
from explorer.methods.design.greedy import condensed
from explorer.methods.design.places import Within
from explorer.methods.design.sensors import sensor_places, sensor_rows
from explorer.methods.design.sources import Pattern, pattern_of, source_places, source_rows
from explorer.support.arrays import Array

SENSOR = "sensor"
KINDS = (SENSOR, "source")
_PROBE_CELLS = {1: 400, 2: 30, 3: 8}


@dataclass(frozen=True, eq=False)
class Candidates:
    """`rows` and `roots` are as `greedy.choose` takes them."""

    points: Array
    rows: Array
    roots: dict[str, Array]
    pattern: Pattern | None  # of a source


def candidates_for(
    end: Checkpoint, options: FitOptions, kind: str, within: Within
) -> Generator[None, None, Candidates]:
    if end.survey.varied:
        raise InputError(
            "Suggestions cannot allow for a fitted lag, or for parameters of your own. Put their "
            "fitted values into the survey."
        )
    fit = Continuation.like(end, end.survey, options).restored(end)
    pattern = None
    yield
    if kind == SENSOR:
        points = sensor_places(fit, within)
        rows = yield from sensor_rows(fit, points)
    else:
        pattern = pattern_of(fit, end.typical)
        points = source_places(fit, pattern, within)
        rows = yield from source_rows(fit, pattern, points)
    colour = fit.laplace.coloured(np.eye(rows.shape[2]))
    roots = {
        name: colour[fit.laplace.place(name)].T @ _norm_root(fit, name)
        for name in end.survey.unknown
    }
    white = (rows.reshape(-1, len(colour)) @ colour).reshape(rows.shape)
    yield
    return Candidates(points, condensed(white), roots, pattern)


def _norm_root(fit: FitState, name: str) -> Array:
    """R with |Rᵀ·change| the L² norm of the coefficient's change, for a change of its weights."""
    domain, parameters = fit.model.survey.domain, fit.model.parameters
    space = domain.mesh(1 / _PROBE_CELLS[domain.dimension])
    sizes = np.sqrt(space.volumes)
    if parameters[name].is_logarithmic:
        sizes = sizes * fit.coefficient(name)(space.centres)
    values = parameters[name].interpolation(space.centres) * sizes[:, None]
    squares, axes = np.linalg.eigh((values.T @ values).toarray())
    return axes * np.sqrt(np.maximum(squares, 0))
