"""Depth weighting, as in Li and Oldenburg's inversions, for maps from electrodes.

Readings on the boundary see the cells beside it a hundred times better than the middle. An even
penalty therefore puts artefacts there, and pulls objects outwards. So it is weighted by the length
of the Jacobian's columns on the uniform medium, as a lasso standardises its regressors.
"""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from explorer.fem.splines import Splines
from explorer.inference import thresholds
from explorer.model.forward_model import ForwardModel
from explorer.model.hessians import diagonal
from explorer.model.magnitudes import Magnitudes
from explorer.regularization.base import Weighting
from explorer.support.arrays import Array


def depth_weights(model: ForwardModel, typical: Magnitudes, start: Array) -> dict[str, Weighting]:
    """For each field, unless a sensor reads anything but an electrode."""
    fields = model.parameters.fields
    if not fields or not model.survey.is_read_by_electrodes:
        return {}
    uniform = start.copy()
    constants = model.parameters.vector({name: typical.coefficients[name] for name in fields})
    for each in fields.values():
        uniform[each.part] = constants[each.part]
    equations = model.normal_equations(model.predict(uniform))
    lengths = np.sqrt(np.maximum(sum(diagonal(hessian) for hessian, _ in equations), 0))
    weights: dict[str, Weighting] = {}
    for name, each in model.coarse.fields.items():
        volumes = model.elements.quadrature_weights @ each.basis.matrix
        weights[name] = partial(
            _at, each.splines, _log_weights(each.splines, lengths[each.part], volumes)
        )
    return weights


def _log_weights(splines: Splines, lengths: Array, volumes: Array) -> Array:
    """Of each spline, with a mean of zero. One that is mostly outside takes its neighbour's."""
    is_inside = volumes > thresholds.SPLINE_INSIDE * volumes.max()
    densities = lengths[is_inside] / volumes[is_inside]
    mean = np.average(densities, weights=volumes[is_inside]) or 1.0
    logs = np.log(np.maximum(densities / mean, thresholds.LEAST_DEPTH_WEIGHT))
    logs -= np.average(logs, weights=volumes[is_inside])
    places = np.indices((splines.counts + splines.degree)[::-1]).reshape(splines.dimension, -1).T
    return logs[KDTree(places[is_inside]).query(places)[1]]


def _at(splines: Splines, logs: Array, points: Array) -> Array:
    return np.exp(splines.interpolation(points) @ logs)
