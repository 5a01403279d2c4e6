"""How sure a fit is: the band of a field, and the interval and the profile of a constant."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr, ndtri

from explorer.fem.functions import DiscreteField
from explorer.fem.solvers import DenseFactor
from explorer.forward.parameters import LOGARITHMIC, Parameter
from explorer.joint import thresholds
from explorer.joint.gauss_newton import (
    SETTLED,
    approximated,
    curvatures_at,
    line_search,
    newton_step,
)
from explorer.joint.laplace import scale_deviation
from explorer.joint.priors import PseudoObservation
from explorer.joint.state import FitState
from explorer.support.arrays import Array, Sparse
from explorer.support.errors import InputError, SolverError
from explorer.support.records import Record
from explorer.survey.units import Labels
from explorer.survey.unknowns import bound
from explorer.tikhonov.optimizers import STALLED, out_of_iterations

# The variance in the half octave beyond the knots' wavenumber, under a unit gradient penalty.
_BEYOND_KNOTS = {
    1: (1 - 0.5**0.5) / np.pi,
    2: np.log(2) / (4 * np.pi),
    3: (2**0.5 - 1) / (2 * np.pi**2),
}
# The gradient penalty's weight is sought on this ladder, each way from a first guess.
_RUNG = 10**0.125
_RUNGS = 16

LEVEL = 0.95


def variances_at(values: Sparse | Array, covariance: Array) -> Array:
    """Returns the diagonal of values·covariance·valuesᵀ, without forming that matrix."""
    product = values @ covariance
    if not isinstance(values, np.ndarray):  # of splines, with as many entries in every row
        product = np.take_along_axis(product, values.indices.reshape(len(product), -1), 1)
        values = values.data.reshape(product.shape)
    return np.maximum(np.vecdot(values, product), 1e-300)


def square_root(covariance: Array) -> Array:
    """Returns L with LLᵀ = covariance, also where rounding has left that slightly indefinite.

    It is the symmetric root. The eigenvectors' own signs differ between processors, and so would
    any seeded draws.
    """
    squares, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(squares, 0)) @ axes.T


def band(
    state: FitState,
    name: str,
    points: Array,
    last_change: tuple[DiscreteField, DiscreteField] | None,
    biases: Sequence[Array],
) -> tuple[Array, Array]:
    """Returns a coefficient's standard deviation at the points, and the data's share in it.

    To the posterior's own variance it adds the square of each bias, and that of a common scale of
    all coefficients which the data may leave open.
    """
    parameter = state.parameters[name]
    deviation, share = _pointwise_deviation(state, name, points, last_change)
    for bias in biases:
        deviation = np.hypot(deviation, parameter.interpolation(points) @ bias[parameter.part])
    values = state.coefficient(name)(points)
    if parameter.is_logarithmic:
        deviation *= values
    return np.hypot(deviation, scale_deviation(state.model, state.laplace) * values), share


def _pointwise_deviation(
    state: FitState,
    name: str,
    points: Array,
    last_change: tuple[DiscreteField, DiscreteField] | None,
) -> tuple[Array, Array]:
    """Returns the standard deviation of a coefficient or its logarithm, and the data's share in it.

    The posterior covariance C is the sum of the noise passed on, C·JᵀWJ·C, and of what only the
    penalty settles. The share is the first over the sum. The deviation also allows for a rougher
    field than the prior expects, and for what further knots might change.
    """
    parameter = state.parameters[name]
    laplace = state.laplace
    values, of_complement = laplace.at(name, points)
    rows = laplace.covariance[laplace.place(name)]
    total = variances_at(values, laplace.covariance_of(name)) + of_complement
    share = np.minimum(variances_at(values, rows @ laplace.of_data @ rows.T) / total, 1)
    if parameter.basis.is_constant:
        return np.sqrt(total), share
    if state.priors[name].penalty.degree == 2:
        chance, if_rough = _under_a_rough_prior(state, name, points)
        total = np.maximum(total, (1 - chance) * total + chance * if_rough)
    if last_change is not None:
        before, after = (each(points) for each in last_change)
        change = np.log(after / before) if parameter.is_logarithmic else after - before
        squares = change**2
        # Averaged over a few knots, since the two fits cross where neither is exact.
        values = parameter.interpolation(points)
        total = total + values @ (values.T @ squares / np.maximum(values.sum(axis=0), 1e-300))
    return np.sqrt(total), share


def deviation_by_parameters(state: FitState, name: str, points: Array, root: Array | None) -> Array:
    """Returns the standard deviation of a known coefficient whose formula names fitted parameters.

    They are moved by one deviation along each axis of their covariance, which is Laplace's unless a
    `root` of another is given.
    """
    parameters = state.parameters
    squares = np.zeros(len(points))
    if not parameters.own:
        return squares
    coarse = [each.first for each in state.laplace.coarse.own]
    covariance = state.laplace.covariance if root is None else root @ root.T
    own = covariance[np.ix_(coarse, coarse)]
    sizes = np.sqrt(np.diagonal(own))
    steps = sizes[:, None] * square_root(own / sizes / sizes[:, None])

    def at(vector: Array) -> Array:
        values = parameters.own_values(parameters.clipped(vector))
        return bound(getattr(state.model.survey, name), values)(points)

    fitted = at(state.vector)
    for column in np.hstack([steps, -steps]).T:
        moved = state.vector.copy()
        moved[[each.first for each in parameters.own]] += column
        with suppress(InputError):  # the formula may be undefined there
            squares += (at(moved) - fitted) ** 2 / 2
    return np.sqrt(squares)


def _under_a_rough_prior(state: FitState, name: str, points: Array) -> tuple[float, Array]:
    """Returns the chance that a gradient penalty suits the field better, and the squared error if
    so.

    It solves the linearised problem with that penalty, at the α with the most evidence.
    """
    laplace = state.laplace
    prior = state.priors[name]
    splines = laplace.coarse[name].splines
    own = laplace.prior_precision(name)
    # The data's pull is inferred from the penalty's, which it balances only away from a bound.
    offset = laplace.in_coarse_space(name, state.unconstrained_minimum()[prior.part] - prior.centre)
    marginal = DenseFactor(laplace.covariance_of(name))
    of_data = marginal.inverse() - own
    slopes = splines.roughness(1)
    mass = splines.roughness(0)
    guess = thresholds.GUESS_WEIGHT
    usual_slope = thresholds.VARIATION * prior.magnitude * np.pi / splines.sides.max()
    usual = splines.sides.prod() * usual_slope**2
    first = (state.degrees_of_freedom[name] + 1) / (offset @ slopes @ offset + usual * guess)
    slopes = slopes.toarray()
    weak_precision = mass.toarray() * (prior.of_mean.sum() / mass.sum())
    volume = (
        DenseFactor(first * slopes + weak_precision).log_determinant
        - DenseFactor(own).log_determinant
        - marginal.log_determinant
    )

    @cache
    def trial(rung: int) -> tuple[float, float, DenseFactor, Array]:
        """The evidence with and without the guess, the posterior, and what pulls on its mean."""
        weight = first * _RUNG**rung
        rough = weight * slopes + weak_precision
        factor = DenseFactor(of_data + rough)
        pull = (rough - own) @ offset
        volumes = volume + (len(offset) - 1) * rung * np.log(_RUNG) - factor.log_determinant
        evidence = (volumes - offset @ pull + pull @ factor.solve(pull)) / 2
        return evidence + guess * (np.log(weight) - weight * usual) / 2, evidence, factor, pull

    best = 0
    try:
        for stride in (3, -3, 1, -1):
            while abs(best + stride) <= _RUNGS and trial(best + stride)[0] > trial(best)[0]:
                best += stride
        _, evidence, factor, pull = trial(best)
    except SolverError:  # rounding has left the data's precision indefinite
        return 0.0, np.zeros(len(points))
    if (chance := float(expit(evidence))) < thresholds.NO_CHANCE:
        return 0.0, np.zeros(len(points))
    values = splines.interpolation(points)
    squares = variances_at(values, factor.inverse()) + (values @ factor.solve(pull)) ** 2
    wavenumber = np.pi * splines.intervals / splines.sides.max()
    unresolved = _BEYOND_KNOTS[splines.dimension] * wavenumber ** (splines.dimension - 2)
    return chance, squares + unresolved / (first * _RUNG**best)


def profile(state: FitState, constant: Parameter, widening: float) -> dict[float, float]:
    """Returns the profile deviance 2·(Φ - Φ at the fit)/widening of a constant, by its values.

    At each value all other unknowns are fitted again, while α and the noise stay. It walks outwards
    each way, in steps that grow where the deviance stays flat. The values come in rising order, and
    as logarithms if those are fitted.
    """
    best = state.posterior.value(state.prediction)
    centre = float(state.vector[constant.first])
    deviation = np.sqrt(widening * state.laplace.variance_of(constant.key))
    longest = thresholds.LARGEST_LOG_STEP / 2 if constant.is_logarithmic else np.inf
    deviances = {centre: 0.0}
    for direction in (-1, 1):
        point = state
        value = centre
        step = min(thresholds.PROFILE_STEP * deviation, longest)
        for _ in range(thresholds.PROFILE_POINTS):
            if value == (constant.lower if direction < 0 else constant.upper):
                break
            root_before = np.sqrt(max(deviances[value], 0))
            value = min(max(value + direction * step, constant.lower), constant.upper)
            point = _fitted_at(point, state, constant, value, step)
            if not point.stop.converged:
                break
            deviances[value] = 2 * (state.posterior.value(point.prediction) - best) / widening
            if deviances[value] > thresholds.PROFILE_DEVIANCE:
                break
            # For a Gaussian, the root of the deviance counts standard deviations.
            gained = np.sqrt(max(deviances[value], 0)) - root_before
            growth = thresholds.PROFILE_STEP / max(gained, thresholds.PROFILE_STEP / 2)
            step = min(step * growth, longest)
    return dict(sorted(deviances.items()))


def _fitted_at(
    start: FitState, fit: FitState, constant: Parameter, value: float, step: float
) -> FitState:
    """Fits all else by Gauss-Newton, while a stiff pseudo-observation holds the constant."""
    part = next(
        prior.part
        for prior in fit.priors.values()
        if prior.part.start <= constant.first < prior.part.stop
    )
    stiffness = 1 / (thresholds.PIN_DEVIATION * step)
    row = sparse.eye_array(1, part.stop - part.start, k=constant.first - part.start, format="csr")
    pseudo = PseudoObservation(part, stiffness * row, np.full(1, stiffness * value))
    posterior = replace(fit.posterior, pseudo_data=(*fit.posterior.pseudo_data, pseudo))
    state = replace(start, posterior=posterior, approximation=None)
    try:
        for _ in range(thresholds.ITERATIONS):
            curvatures = curvatures_at(state)
            state, move = newton_step(approximated(state, curvatures), curvatures, None)
            if move.length < thresholds.NEGLIGIBLE_STEP:
                return replace(state, stop=SETTLED)
            if (found := line_search(state, move)) is None:
                return replace(
                    state, stop=SETTLED if move.length < thresholds.SMALL_STEP else STALLED
                )
            state = state.moved_to(found[0])
    except SolverError:
        return replace(state, stop=STALLED)
    return replace(state, stop=out_of_iterations(thresholds.ITERATIONS))


def interval(
    value: float, std: float, is_logarithmic: bool, lower: float, upper: float = np.inf
) -> tuple[float, float]:
    """Returns the 95 % interval of highest posterior density.

    The posterior is Gaussian in the value or its logarithm, and cut off at the bounds on that. This
    is the shortest interval that holds 95 % of what remains.
    """
    if is_logarithmic:
        ends = interval(np.log(value), min(std / value, 50), False, lower, upper)
        return float(np.exp(ends[0])), float(np.exp(ends[1]))
    near, far = np.sort([value - lower, upper - value]) / max(std, 1e-300)
    mass = LEVEL * (ndtr(near) - ndtr(-far))
    width = ndtri((1 + mass) / 2)
    if width > near:
        width = ndtri(mass + ndtr(-near))
    return float(max(value - width * std, lower)), float(min(value + width * std, upper))


class Constant(Record):
    """A fitted number, with its `value`, its standard deviation `std` and its 95 % `interval`.

    `formal_std` is the deviation that plain least squares would give. That and the `unit` may be
    None.
    """

    def __init__(
        self,
        value: float,
        std: float,
        interval: Iterable[float],
        formal_std: float | None = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(
            value=float(value),
            std=float(std),
            interval=[float(end) for end in interval],
            formal_std=None if formal_std is None else float(formal_std),
            unit=None if unit is None else str(unit),
        )

    def __float__(self) -> float:
        return self["value"]

    def whole(self) -> dict[str, Any]:
        """Returns the entries that are not None, as they go into JSON."""
        return {key: each for key, each in self.items() if each is not None}

    @classmethod
    def of(
        cls, parameter: Parameter, weight: float, std: float, formal: float | None, labels: Labels
    ) -> "Constant":
        """Makes one from an entry of the fit's vector, which may be a logarithm, and its
        deviations."""
        value = np.exp(weight) if parameter.is_logarithmic else weight
        unit = value if parameter.is_logarithmic else 1.0
        ends = interval(
            value, unit * std, parameter.is_logarithmic, parameter.lower, parameter.upper
        )
        return cls(value, unit * std, ends, formal and unit * formal, labels.unit(parameter.name))

    @classmethod
    def named(
        cls, name: str, value: float, std: float, formal_std: float | None = None
    ) -> "Constant":
        """Makes one from a run before version 5, whose name must say how its interval is formed."""
        lower = 0.0 if name == "sigma" or name.startswith("transfer_") else -np.inf
        return cls(value, std, interval(value, std, name in LOGARITHMIC, lower), formal_std)


def constants_of(
    state: FitState, root: Array | None, biases: Sequence[Array]
) -> dict[str, Constant]:
    """Returns each fitted number. A `root` of the covariance takes the place of Laplace's."""
    constants = {}
    labels = state.model.survey.labels
    for each in state.parameters.constants:
        variance = state.laplace.variance_of(each.key)
        formal = np.sqrt(variance / state.noise.inflation.min())
        if root is not None:
            variance = root[each.first] @ root[each.first]
        std = np.sqrt(variance + sum(bias[each.first] ** 2 for bias in biases))
        constants[each.name] = Constant.of(each, state.vector[each.first], std, formal, labels)
    return constants
