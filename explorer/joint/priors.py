"""What the joint fit assumes about its unknowns before it sees the data.

A field's prior is a Tikhonov penalty, read as a Gaussian density. Every size is taken from the
`Magnitudes` of the survey, so that no result depends on the units.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.forward.model import ForwardModel
from explorer.forward.parameters import Key, Magnitudes, Parameter
from explorer.forward.simulation import diagonal
from explorer.joint import thresholds
from explorer.support.arrays import Array, Sparse, dense
from explorer.survey.unknowns import Number, Profile
from explorer.tikhonov.admissible import known_diffusion, known_potential
from explorer.tikhonov.least_squares import Penalty
from explorer.tikhonov.method import Request
from explorer.tikhonov.penalties import CURVATURE, Energy, PenaltyKind, Weighting

OFFSETS = "offsets"  # the key of the one prior that all offsets share
GAINS = "gains"


@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """The negative log density α·R(m) + ½ (m - centre)ᵀA(m - centre) of one part m of the unknowns.

    R is the penalty, and α its regularisation parameter. A is the precision of a weak prior, which
    only settles what the penalty ignores: the mean and the tilt.
    """

    part: slice
    of_mean: Sparse | Array
    of_tilt: Array | None = None  # a row for each axis
    centre: Array
    penalty: Penalty
    rank: int = 0  # how many directions the penalty sees
    usual_roughness: float = 1.0  # degree × penalty of a field that varies as much as guessed
    magnitude: float = 1.0  # in which a field's variation is guessed
    alpha: float = 1.0
    automatic: bool = False  # the data choose α

    @property
    def tilts(self) -> Array:
        return np.zeros((0, len(self.centre))) if self.of_tilt is None else self.of_tilt

    @property
    def tilt_weight(self) -> float:
        """The share of the tilt's precision that counts.

        A field that proves rougher than guessed may tilt as much more. Else it would bend back
        where no sensor looks, with a narrow band.
        """
        return min(self.alpha * self.usual_roughness, 1)

    @property
    def weak_precision(self) -> Array:
        """The matrix A."""
        return dense(self.of_mean) + self.tilt_weight * self.tilts.T @ self.tilts

    def weak_pull(self, offset: Array) -> Array:
        """Returns A·offset, without forming A."""
        pull = self.of_mean @ offset
        if self.of_tilt is None:
            return pull
        return pull + self.tilt_weight * (self.of_tilt @ offset) @ self.of_tilt

    def value(self, vector: Array) -> float:
        offset = vector[self.part] - self.centre
        roughness = self.penalty.value(vector[self.part])
        return float(self.alpha * roughness + offset @ self.weak_pull(offset) / 2)

    def gradient(self, vector: Array) -> Array:
        weights = vector[self.part]
        return self.alpha * self.penalty.gradient(weights) + self.weak_pull(weights - self.centre)

    def curvature(self, vector: Array) -> Sparse | Array:
        """Returns the Hessian of the penalty R, without its α."""
        return self.penalty.hessian(vector[self.part])

    def evidence_alpha(self, vector: Array, degrees_of_freedom: float) -> float:
        """Returns MacKay's update α = γ/(2R), under a gamma hyperprior around the guess.

        γ is the number of degrees of freedom that the data decide. At its fixed point, α maximises
        the evidence.
        """
        roughness = self.penalty.degree * self.penalty.value(vector[self.part])
        weight = thresholds.GUESS_WEIGHT
        return (degrees_of_freedom + weight) / (roughness + weight * self.usual_roughness)


@dataclass(frozen=True, eq=False)
class PseudoObservation:
    """Known values, which count as direct measurements ½ |rows·m - values|² of one prior's part."""

    part: slice
    rows: Sparse
    values: Array

    def value(self, vector: Array) -> float:
        return float(np.sum((self.rows @ vector[self.part] - self.values) ** 2) / 2)

    def gradient(self, vector: Array) -> Array:
        return (self.rows @ vector[self.part] - self.values) @ self.rows

    def hessian_product(self, step: Array) -> Array:
        return (self.rows @ step[self.part]) @ self.rows


def pseudo_data_for(
    model: ForwardModel, typical: Magnitudes, request: Request
) -> tuple[PseudoObservation, ...]:
    """Turns the user's priors, and any known values of D and σ on the boundary, into
    observations."""
    stated = [each for each in model.parameters.values() if each.sought and each.sought.prior]
    pseudo_data = [_stated_for(each) for each in stated if each.role != "own" or model.is_varying]
    fields = model.parameters.fields
    if request.D_boundary is not None and "D" in fields:
        points = model.boundary_points
        logarithms = np.log(known_diffusion(request.D_boundary, points))
        pseudo_data.append(_known_at(fields["D"], points, logarithms, 1.0))
    if request.sigma_boundary is not None and "sigma" in fields:
        points = model.boundary_points
        values = known_potential(request.sigma_boundary, points)
        pseudo_data.append(
            _known_at(fields["sigma"], points, values, max(typical.potential, values.max()))
        )
    return tuple(pseudo_data)


def _known_at(
    field: Parameter, points: Array, values: Array, magnitude: float
) -> PseudoObservation:
    """Holds a field to these values, within a small share of its `magnitude`."""
    deviation = thresholds.PIN_DEVIATION * magnitude
    return PseudoObservation(
        field.part, field.interpolation(points) / deviation, values / deviation
    )


def stated_prior(parameter: Parameter) -> tuple[float, float]:
    """Returns the mean and the standard deviation that the user has stated, in the fit's variable.

    For a logarithm, they hold to first order.
    """
    assert parameter.sought is not None and parameter.sought.prior is not None
    mean, std = parameter.sought.prior
    return (np.log(mean), std / mean) if parameter.is_logarithmic else (mean, std)


def _stated_for(parameter: Parameter) -> PseudoObservation:
    """A stated prior counts as a measurement, and so may fix a scale that the readings leave
    open."""
    mean, std = stated_prior(parameter)
    size = parameter.basis.size
    return PseudoObservation(
        parameter.part, sparse.eye_array(size, format="csr") / std, np.full(size, mean / std)
    )


def priors_for(
    model: ForwardModel,
    typical: Magnitudes,
    penalty_of: Callable[[str], PenaltyKind],
    alphas: Mapping[str, float | None],
    weightings: Mapping[str, Weighting],
) -> dict[Key, Prior]:
    """Gives every unknown its prior. `penalty_of` gives that of the field D, σ or c.

    An α that is missing or None is left to the data. All offsets share one prior, and so do all
    gains.
    """
    priors: dict[Key, Prior] = {}
    for key, parameter in model.parameters.items():
        if isinstance(key, str):
            kind = penalty_of(key).weighted(weightings.get(key))
            priors[key] = _coefficient(parameter, typical, kind, alphas.get(key))
        elif isinstance(key, Number):
            if parameter.role == "own":
                sought = model.survey.varied[key.name]
                # Held, it has no effect on the readings, and must not drift to its start.
                centre = (model.survey.guesses if model.is_varying else model.values)[key.name]
                priors[key] = _wide(parameter, centre, thresholds.WIDE_SPREAD * sought.scale)
            elif parameter.role not in ("offset", "gain"):
                priors[key] = _number(parameter, typical)
        elif key.on_boundary:
            priors[key] = _boundary(parameter, model.elements.space, typical)
        else:
            spread = thresholds.MEAN_SPREAD * typical.range
            priors[key] = _field(parameter, CURVATURE, typical.level, typical.range, spread)
    if offsets := model.parameters.with_role("offset"):
        size = thresholds.SENSOR_ERROR * typical.reading_range
        priors[OFFSETS] = _random_effects(offsets, 0.0, size, typical.largest_reading)
    if gains := model.parameters.with_role("gain"):
        priors[GAINS] = _random_effects(
            gains, 1.0, thresholds.SENSOR_ERROR, thresholds.SENSOR_ERROR
        )
    return priors


def _coefficient(
    parameter: Parameter, typical: Magnitudes, kind: PenaltyKind, alpha: float | None
) -> Prior:
    """Returns the prior of D, σ or c. D and c are fitted as their logarithms."""
    value = typical.coefficients[parameter.name]
    if parameter.is_logarithmic:
        if parameter.basis.is_constant:
            return _wide(parameter, np.log(value), thresholds.LOG_SPREAD)
        return _field(parameter, kind, np.log(value), 1.0, thresholds.MEAN_SPREAD, alpha)
    if parameter.basis.is_constant:
        return _wide(parameter, value, thresholds.WIDE_SPREAD * typical.rate)
    spread = thresholds.MEAN_SPREAD * (
        typical.potential + typical.diffusion_rate + typical.storage_rate
    )
    return _field(parameter, kind, value, typical.potential, spread, alpha)


def _number(parameter: Parameter, typical: Magnitudes) -> Prior:
    """Returns the prior of a fitted number of the set-up, which is so wide that it hardly
    counts."""
    if parameter.role == "level":
        return _wide(parameter, typical.level, thresholds.WIDE_SPREAD * typical.range)
    sizes = {
        "ratio": 1,
        "order": 1,
        "capacity": typical.coefficients["c"],
        "delay": typical.duration,
    }
    if parameter.role in sizes:
        return _wide(parameter, np.log(sizes[parameter.role]), thresholds.LOG_SPREAD)
    if parameter.role == "angle":
        return _wide(parameter, 90.0, thresholds.WIDE_SPREAD)
    if parameter.role == "resistance":
        return _wide(parameter, 0.0, thresholds.WIDE_SPREAD * typical.resistance)
    assert parameter.support is not None
    if parameter.role == "storage":
        centre = typical.duration / typical.resistance
        return _wide(parameter, np.log(centre / parameter.support.sum()), thresholds.LOG_SPREAD)
    spread = thresholds.WIDE_SPREAD * (typical.conductance / parameter.support.sum())
    if parameter.role == "load":
        spread *= 10 * typical.range
    return _wide(parameter, 0.0, spread)


def _wide(parameter: Parameter, centre: float, spread: float) -> Prior:
    """Returns the prior N(centre, spread²), for a constant or for that of each zone."""
    size = parameter.basis.size
    return Prior(
        part=parameter.part,
        of_mean=np.eye(size) * spread**-2.0,
        centre=np.full(size, centre),
        penalty=Energy(np.zeros((size, size)), 0),
    )


def _random_effects(members: list[Parameter], mean: float, guess: float, start: float) -> Prior:
    """Returns the prior N(mean, 1/α) for each member, where the data choose the common α.

    `guess` is the standard deviation that is expected, and `start` the one that the fit begins
    with.
    """
    count = len(members)
    return Prior(
        part=slice(members[0].part.start, members[-1].part.stop),
        of_mean=np.zeros((count, count)),
        centre=np.full(count, mean),
        penalty=Energy(np.eye(count), 0, mean),
        rank=count,
        usual_roughness=guess**2,
        alpha=start**-2,
        automatic=True,
    )


def _field(
    parameter: Parameter,
    kind: PenaltyKind,
    centre: float,
    magnitude: float,
    spread: float,
    alpha: float | None = None,
) -> Prior:
    """Returns the prior of a function in splines.

    Its variation is guessed in units of `magnitude`, and `spread` is how far its mean may be off.
    """
    splines = parameter.splines
    length = splines.sides.max()
    volume = float(np.prod(splines.sides))
    penalty = kind.around(splines, magnitude, centre)
    derivative = thresholds.VARIATION * magnitude * (np.pi / length) ** penalty.order
    usual = volume * derivative**penalty.degree
    of_tilt = None
    if penalty.order == 2:
        of_tilt = splines.mean_slopes() / (thresholds.TILT * magnitude / length)
    ignored = 0 if isinstance(penalty, Energy) else (0, 1, splines.dimension + 1)[penalty.order]
    return Prior(
        part=parameter.part,
        of_mean=splines.roughness(0) / (volume * spread**2),
        of_tilt=of_tilt,
        centre=np.full(splines.size, centre),
        penalty=penalty,
        rank=splines.size - ignored,
        usual_roughness=usual,
        magnitude=magnitude,
        alpha=alpha or 1 / usual,
        automatic=alpha is None,
    )


def _boundary(parameter: Parameter, space: Space, typical: Magnitudes) -> Prior:
    """Returns the prior of measured boundary values, which penalises their slope along the side."""
    assert isinstance(parameter.key, Profile) and parameter.support is not None
    modes = parameter.basis.matrix
    nodes = parameter.support > 0
    differences = np.zeros((1, modes.shape[1]))
    if space.dimension > 1:
        facets = space.mesh.facets[:, space.mesh.boundary_facets()]
        edges = np.hstack([facets[[0, k]] for k in range(1, space.dimension)])
        edges = edges[:, nodes[edges].all(axis=0)]
        lengths = np.linalg.norm(space.points[edges[0]] - space.points[edges[1]], axis=1)
        slopes = dense(modes[edges[0]] - modes[edges[1]]) * (space.extent / lengths)[:, None]
        differences = slopes / np.sqrt(max(len(lengths), 1))
    matrix = differences.T @ differences
    spread = thresholds.MEAN_SPREAD * typical.range
    return Prior(
        part=parameter.part,
        of_mean=np.eye(len(matrix)) / (nodes.sum() * spread**2),
        centre=(0.0 if parameter.key.is_change else typical.level) * modes.sum(axis=0),
        penalty=Energy(matrix, 1),
        rank=int(np.linalg.matrix_rank(matrix, hermitian=True)),
        usual_roughness=(thresholds.BOUNDARY_VARIATION * typical.range) ** 2,
        alpha=typical.range**-2,
        automatic=True,
    )


def depth_weights(model: ForwardModel, typical: Magnitudes, start: Array) -> dict[str, Weighting]:
    """Returns a weighting of each field's penalty, if all sensors read electrodes.

    This is depth weighting, as in Li and Oldenburg's inversions. Readings on the boundary see the
    cells beside it a hundred times better than the middle. An even penalty therefore puts artefacts
    there, and pulls objects outwards. So it is weighted by the length of the Jacobian's columns on
    the uniform medium, as a lasso standardises its regressors.
    """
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
            _weight_at, each.splines, _log_weights(each.splines, lengths[each.part], volumes)
        )
    return weights


def _log_weights(splines: Splines, lengths: Array, volumes: Array) -> Array:
    """Returns the logarithm of each spline's weight, with a mean of zero.

    A spline that lies mostly outside the domain takes that of its nearest neighbour inside.
    """
    is_inside = volumes > thresholds.SPLINE_INSIDE * volumes.max()
    densities = lengths[is_inside] / volumes[is_inside]
    mean = np.average(densities, weights=volumes[is_inside]) or 1.0
    logs = np.log(np.maximum(densities / mean, thresholds.FAINT_SHARE))
    logs -= np.average(logs, weights=volumes[is_inside])
    places = np.indices((splines.counts + splines.degree)[::-1]).reshape(splines.dimension, -1).T
    return logs[KDTree(places[is_inside]).query(places)[1]]


def _weight_at(splines: Splines, logs: Array, points: Array) -> Array:
    return np.exp(splines.interpolation(points) @ logs)
