"""The pair as the joint fit takes it: two steady experiments, and a start from the two steps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from explorer.fem.domains import Domain
from explorer.fem.fields.base import AXES, Field
from explorer.fem.functions import DiscreteField, Projection
from explorer.fem.splines import Splines, most_intervals
from explorer.forward.model import Prediction
from explorer.paper.meshed_pair import Noise, Snapshots
from explorer.paper.pair import Measurements, Observation
from explorer.paper.two_step import DiffusionStep, PotentialStep
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.survey.readings import Readings
from explorer.tikhonov.least_squares import Workspace
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.recovery import finish

_SMOOTHER_SIZE = {1: 40, 2: 200, 3: 350}
_SIGNIFICANT = 3.0  # log marginal likelihood by which a field must beat zero
_LESS_SMOOTHING = 100

_MESH_SIZE = {1: 1 / 32, 2: 1 / 14, 3: 1 / 6}


@dataclass(frozen=True, eq=False)
class _Mean:
    """One observation in the form of a steady one, with what the averaging has left uncertain."""

    observation: Observation
    precision: Array  # at each point, in units of one measurement's, unless they have a std
    scatter: float = 0.0  # the sum of the frames' squared distances from their straight lines
    doubt: DiscreteField | None = None  # what less smoothing would add to ∂u/∂t
    half_step: Array | None = None  # the change of u in half the time between frames


class SteadyPair:
    """The paper's pair with each window of frames replaced by its mean, which obeys a steady
    equation.

    `measurements` has that pair, and `survey` the same with the precision of each mean.
    """

    def __init__(self, given: Measurements) -> None:
        if given.steady:
            means = [_Mean(each, _precision(each)) for each in given.observations]
        else:
            smoother = _Smoother(given.domain, given.points)
            means = [_average_window(each, smoother) for each in given.observations]
        self._given = given
        self._means = means
        self.measurements = replace(given, first=means[0].observation, second=means[1].observation)
        self.survey = self.measurements.survey.with_readings([*map(self._readings, means)])

    def _readings(self, mean: _Mean) -> Readings:
        seen = np.flatnonzero(mean.precision)
        has_std = self._given.first.std is not None
        return Readings(
            points=self._given.points,
            sensor=seen,
            values=mean.observation.values[0, seen],
            std=mean.precision[seen] ** -0.5 if has_std or not self._given.steady else None,
            std_is_relative=not has_std,
        )

    def possible_errors(self, prediction: Prediction) -> list[list[Array]]:
        """Returns two ways in which the windows' means may be off, at each of their readings.

        ∂u/∂t may be smoothed too much. And the frames do not say what u did between them: the steps
        of backward Euler, or a camera's exposure, put it half a frame earlier.
        """
        if not any(each.doubt and each.doubt.weights.any() for each in self._means):
            return []
        elements = prediction.model.elements
        of_slope = []
        of_timing = []
        every = zip(self._means, prediction.model.misfits, prediction.states, strict=True)
        for mean, misfit, state in every:
            assert mean.doubt is not None and mean.half_step is not None
            load = elements.load(mean.doubt(elements.quadrature_points))
            of_slope.append(misfit.at_readings(state.systems[0].solve(load[:, None]).T))
            of_timing.append(mean.half_step[misfit.sensor])
        return [of_slope, of_timing]

    def rms(self, residuals: list[Array]) -> float:
        """Returns the root mean square residual over all frames, from the residuals of their
        means."""
        total = 0.0
        count = 0
        for given, mean, own in zip(self._given.observations, self._means, residuals, strict=True):
            frames = np.isfinite(given.values).sum(axis=0)
            total += mean.scatter + frames[mean.precision > 0] @ own**2
            count += frames.sum()
        return float(np.sqrt(total / count))


@dataclass(frozen=True, eq=False)
class _MeanSource(Field):
    """The weighted mean of f - ∂u/∂t over a window."""

    f: Field
    times: Array
    weights: Array
    slope: DiscreteField

    @property
    def variables(self) -> frozenset[str]:
        axes = AXES[: self.slope.basis.dimension] if self.slope.weights.any() else ()
        return self.f.variables.union(axes) - {"t"}

    @property
    def fingerprint(self) -> None:
        return None

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        f = self.f
        slope = self.slope(points)
        if "t" not in f.variables:
            return f(points) - slope
        where = points if f.variables - {"t"} else points[:1]
        return sum(w * f(where, t) for w, t in zip(self.weights, self.times, strict=True)) - slope


def _precision(observation: Observation) -> Array:
    """Returns 1/std² at each point of a steady observation, and zero at a gap."""
    std = 1.0 if observation.std is None else observation.std[0]
    return np.where(np.isfinite(observation.values[0]), std**-2.0, 0.0)


def _average_window(observation: Observation, smoother: "_Smoother") -> _Mean:
    """Averages a window in such a way that every frame is used.

    The least-squares slope in time is a weighted mean of ∂u/∂t. The same mean of the equation is a
    steady one for the mean of u, with that slope taken from its source.
    """
    times = observation.times
    assert times is not None
    lags = times - times.mean()
    between = -np.cumsum(lags)[:-1] * np.diff(times) / (lags @ lags)
    weights = (np.append(between, 0) + np.append(0, between)) / 2
    seen = np.isfinite(observation.values)
    values = np.where(seen, observation.values, 0.0)
    seen = seen.astype(float)
    cover = weights @ seen
    spread = lags**2 @ seen
    raw_mean = weights @ values / np.maximum(cover, 1e-300)
    # These two vanish at a station without gaps, and correct for the frames that others miss.
    offset = (weights * (times - weights @ times)) @ seen / np.maximum(cover, 1e-300)
    lopsided = lags @ seen
    variances = seen if observation.std is None else np.where(seen, observation.std**2, 0.0)
    precision = cover**2 / np.maximum(weights**2 @ variances, 1e-300)

    mean = raw_mean
    for _ in range(1 if seen.all() else 3):
        trend = lags @ values
        if not seen.all():
            trend -= lopsided * smoother.fit(mean, precision)[0](smoother.points)
        slope, doubt = smoother.fit(trend / np.maximum(spread, 1e-300), spread)
        if not seen.all():
            mean = raw_mean - offset * slope(smoother.points)

    # Taken point by point, this spares a further pass over all frames.
    rate = slope(smoother.points)
    since = times - weights @ times
    count = np.ones(len(times)) @ seen
    total = values.sum(axis=0)
    lagged = since @ seen
    scatter = np.vdot(values, values) + np.sum(
        mean * (count * mean + 2 * rate * lagged - 2 * total)
        + rate * (rate * (since**2 @ seen) - 2 * (since @ values))
    )
    source = _MeanSource(observation.source, times, weights, slope)
    steady = Observation(np.where(cover > 0, mean, np.nan)[None], source)
    return _Mean(
        steady, precision, max(float(scatter), 0.0), doubt, rate * np.diff(times).mean() / 2
    )


class _Smoother:
    """A penalised spline fit whose weight has the most evidence.

    It gives zero unless a field shows.
    """

    def __init__(self, domain: Domain, points: Array) -> None:
        intervals = most_intervals(domain.sides, 2, _SMOOTHER_SIZE[domain.dimension])
        self.points = points
        self._splines = Splines(np.array(domain.lower), domain.sides, intervals, 2)
        self._evaluate = self._splines.interpolation(points)
        length = domain.extent / np.pi
        self._prior = (
            self._splines.roughness(0) + length**4 * self._splines.roughness(2)
        ).toarray()

    def fit(self, values: Array, precision: Array) -> tuple[DiscreteField, DiscreteField]:
        """Returns the smooth field, and what a far smaller penalty would add to it."""
        weighted = sparse.diags_array(precision) @ self._evaluate
        gains, modes = linalg.eigh((self._evaluate.T @ weighted).toarray(), self._prior)
        gains, projections = np.maximum(gains, 0), modes.T @ (weighted.T @ values)
        total = precision @ values**2
        count = np.count_nonzero(precision)
        weights = gains.max() * np.logspace(-14, 3, 69)[:, None]
        rest = np.maximum(total - (projections**2 / (gains + weights)).sum(axis=1), 1e-13 * total)
        with np.errstate(invalid="ignore", divide="ignore"):
            evidence = -(count * np.log(rest / total) + np.log1p(gains / weights).sum(axis=1)) / 2
        projections *= evidence.max() > _SIGNIFICANT
        weight = weights[evidence.argmax()]
        best, freer = (modes @ (projections / (gains + weight / k)) for k in (1, _LESS_SMOOTHING))
        return DiscreteField(self._splines, best), DiscreteField(self._splines, freer - best)


def two_step_start(
    pair: Measurements, on_boundary: Field | None
) -> dict[str, DiscreteField] | None:
    """Runs a few iterations of the paper's method on a coarse mesh, as a start for the joint fit.

    It returns D, sigma, and a field u with the boundary values. It returns None where that method
    does not apply, as when the sensors leave gaps.
    """
    domain = pair.domain
    points = pair.points
    space = domain.mesh(_MESH_SIZE[domain.dimension])
    project = Projection(space, points)
    workspace = Workspace(space)
    first, second = (each.values[0] for each in pair.observations)
    coverage = project.coverage(np.isfinite(first) & np.isfinite(second))
    if np.mean(coverage > 0) <= 0.9:
        return None
    z1 = project(first)
    z2 = project(second)
    quadrature_points, weights, evaluate = space.quadrature(2)
    f1, f2 = (
        evaluate.T @ (weights * each.source(quadrature_points)) / space.node_volumes
        for each in pair.observations
    )
    data = Snapshots(space, z1, z2, f1, f2)
    # On so coarse a mesh its own error, about h², stands in for the noise.
    noise = (space.h**2 * space.norm(z2 - z1)) ** 2 / space.size
    squares = (DiscreteField(space, z2)(points[::7]) - second[::7]) ** 2
    if np.isfinite(squares).any():
        noise += np.nanmean(squares) * space.volumes.sum() / coverage.sum()
    how = Minimization(None, tolerance=0.02, max_iterations=3)
    try:
        one = finish(
            DiffusionStep(data, workspace, how, Noise(lambda: (noise, noise))).solving(how)
        )
        D = one.fields["D"]
        step = PotentialStep(data, D, workspace, how, Noise(lambda: (noise, noise)), on_boundary)
        two = finish(step.solving(how))
    except (InputError, SolverError):  # as where u1 is not positive
        return None
    found = {"D": D, "sigma": two.fields["sigma"], "u": DiscreteField(space, (z1 + z2) / 2)}
    return None if one.warnings + two.warnings else found
