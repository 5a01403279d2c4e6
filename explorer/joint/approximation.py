"""A finished fit as a Gaussian: its covariance, draws from it, and the profile of a constant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from explorer.fem.functions import DiscreteField
from explorer.forward.parameters import Parameter
from explorer.joint import thresholds
from explorer.joint.checkpoints import Checkpoint
from explorer.joint.continuation import Continuation
from explorer.joint.descent import SETTLED
from explorer.joint.gauss_newton import approximated, curvatures_at, line_search, newton_step
from explorer.joint.posterior import Curvatures
from explorer.joint.priors import Pin
from explorer.joint.state import FitState
from explorer.joint.uncertainty import variances_at
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import SolverError
from explorer.tikhonov.method import FitOptions
from explorer.tikhonov.optimizers import STALLED, out_of_iterations


@dataclass(frozen=True, eq=False, kw_only=True)
class FinishedFit:
    """All that is needed to build a fit's `Approximation`. It is small enough for every result."""

    end: Checkpoint
    options: FitOptions
    curvatures: Curvatures
    has_reduced_basis: bool
    biases: Sequence[Array]  # of the unknowns, by each error of the model that was measured
    root: Array | None = None  # of the covariance, where the residuals have corrected Laplace's
    mesh_error: list[Array] | None = None


class Approximation:
    """N(m, C + Σ bbᵀ): Laplace's, widened by each bias b."""

    def __init__(self, fit: FinishedFit) -> None:
        self.end = end = fit.end
        self.options = fit.options
        self.biases = fit.biases
        self.mesh_error = fit.mesh_error
        self._root = fit.root
        continuation = Continuation.like(end, end.survey, fit.options)
        model = continuation.resolutions.model(end.resolution)
        state = continuation.rebuilt(
            end, model if fit.has_reduced_basis else model.without_reduced_basis()
        )
        self.state = approximated(state, fit.curvatures)

    @lazy
    def root(self) -> Array:
        """L, with LLᵀ the covariance in the coarse space."""
        laplace = self.state.laplace
        root = laplace.coloured(np.eye(laplace.coarse.size)) if self._root is None else self._root
        return np.column_stack([root, *map(laplace.projected, self.biases)])

    def widening(self, constant: Parameter) -> float:
        """Its variance over Laplace's."""
        row = self.root[self.state.model.coarse.constant_columns[constant.key]]
        return float(row @ row / self.state.laplace.variance_of(constant.key))

    def correlation(self) -> Array:
        """Of the constants, or of the logarithms of D and c."""
        rows = self.root[[each.first for each in self.state.model.coarse.constants]]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return np.clip(rows @ rows.T, -1, 1)

    def draws(self, count: int, seed: int, bands: Mapping[str, DiscreteField]) -> Array:
        """One vector per row. Each field's deviation is stretched to that of its band.

        A constant keeps its bound by rejection, and a field by clipping.
        """
        parameters = self.state.parameters
        laplace = self.state.laplace
        stretch = np.ones(parameters.size)
        for name, each in parameters.fields.items():
            stretch[each.part] = self._stretch(each, bands[name])
        bounded = [each.first for each in parameters.constants]
        vectors = np.empty((count, parameters.size))
        generator = np.random.default_rng(seed)
        for vector in vectors:
            for _ in range(thresholds.MOST_REJECTIONS):
                coarse = self.root @ generator.standard_normal(self.root.shape[1])
                vector[:] = self.state.vector + stretch * laplace.lifted(coarse)
                if (vector == parameters.clipped(vector))[bounded].all():
                    break
        return parameters.clipped(vectors)

    def _stretch(self, parameter: Parameter, band: DiscreteField) -> Array:
        """At each weight. The band also allows for a field that is rougher than its prior."""
        coarse = self.state.model.coarse[parameter.key]
        rows = self.root[coarse.part]
        covariance = rows @ rows.T
        points = parameter.splines.quadrature(2)[0]
        wanted = replace(band, region=None)(points)  # the splines reach beyond a round domain
        if parameter.is_logarithmic:
            wanted = wanted / parameter.field(self.state.vector)(points)
        own = variances_at(coarse.interpolation(points), covariance)
        around = parameter.interpolation(points).T
        return np.sqrt(np.maximum((around @ wanted**2) / (around @ own), 1))


def profile(state: FitState, constant: Parameter, widening: float) -> dict[float, float]:
    """By its weight in rising order, the deviance 2·(Φ - Φ at the fit)/widening.

    α and the noise stay. It walks outwards each way, in steps that grow where that stays flat.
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
    """Gauss-Newton, with the constant pinned at that value."""
    part = next(
        prior.part
        for prior in fit.priors.values()
        if prior.part.start <= constant.first < prior.part.stop
    )
    stiffness = 1 / (thresholds.PIN_DEVIATION * step)
    row = sparse.eye_array(1, part.stop - part.start, k=constant.first - part.start, format="csr")
    pin = Pin(part, stiffness * row, np.full(1, stiffness * value))
    posterior = replace(fit.posterior, pins=(*fit.posterior.pins, pin))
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
