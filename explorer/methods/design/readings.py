"""What further readings in an experiment would see of the unknowns, in units of their noise."""

import numpy as np

from explorer.inference.state import FitState
from explorer.model.observables import OBSERVABLES
from explorer.support.arrays import Array

MOST_ENTRIES = 4e6  # of all candidates' rows
_MOST_FRAMES = 300  # of more, neighbours are taken together


def _clock(fit: FitState, number: int) -> tuple[Array, Array]:
    """The courses at the times of an average sensor, and the root of each one's precision."""
    misfit = fit.model.misfits[number]
    table = misfit.assembly.temporal_basis.table
    weights = np.bincount(misfit.frame, misfit.precision, len(table))
    weights *= fit.noise.weights[number] / len(np.unique(misfit.sensor))
    firsts = np.unique(np.linspace(0, len(table), _MOST_FRAMES, endpoint=False).astype(int))
    middles = (firsts + np.append(firsts[1:], len(table))) // 2
    return table[middles], np.sqrt(np.add.reduceat(weights, firsts))


def rows_at(
    fit: FitState,
    number: int,
    points: Array,
    modes: Array,
    columns: Array,
    derivative: Array,
) -> Array:
    """For a sensor at each point that reads as those of that experiment do.

    u has the `modes` there, as (terms, points), and their `derivative` by some `columns`. The
    result has the shape (points, rows, unknowns + 1); the last column is for the sensor's offset.
    """
    model, vector = fit.model, fit.vector
    parameters, observable = model.parameters, OBSERVABLES[model.survey.observed]
    table, precision = _clock(fit, number)
    at = {
        name: model.coefficient(name, vector, points)[:, None] for name in observable.coefficients
    }
    partials = observable.partials(at | {"u": modes.T @ table.T} if at else {"u": 0 * precision})
    direct = [name for name in observable.coefficients if name in parameters]

    # Each reading's derivative mixes a few vectors: those of the modes, and these.
    vectors = np.zeros((len(points), len(modes) + len(direct) + 1, parameters.size + 1))
    vectors[:, : len(modes), columns] = derivative.transpose(1, 0, 2)
    vectors[:, -1, -1] = 1
    shares = [partials.get("u", np.ones(1)) * course for course in table.T]
    for row, name in enumerate(direct, start=len(modes)):
        vectors[:, row, parameters[name].part] = parameters[name].interpolation(points).toarray()
        shares.append(partials[name] * (at[name] if parameters[name].is_logarithmic else 1))
    mixtures = np.stack(np.broadcast_arrays(*shares, np.ones(1)), axis=-1) * precision[:, None]
    if mixtures.shape[-2] > mixtures.shape[-1]:
        mixtures = np.linalg.qr(mixtures, mode="r")
    return mixtures @ vectors


def row_count(fit: FitState, number: int) -> int:
    """Of `rows_at`, or of its work."""
    return fit.model.misfits[number].assembly.temporal_basis.table.shape[1] + 1
