"""Whether a pair of observations can determine D and σ, by the paper's method or by any."""

from dataclasses import replace

import numpy as np

from explorer.paper.pair import Measurements, Observation, pair_of
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.survey import Survey

FEWEST_POINTS = 10
_SPARSE_BELOW = {1: 20, 2: 100, 3: 500}
_SAMPLE = 40_000  # points that the statistical tests look at
_SIGNIFICANT = 5.0  # standard deviations
_BOUNDARY_BAND = 1e-3  # of the longest side


def check_measurements(measurements: Measurements) -> tuple[str, ...]:
    """Raises InputError for hopeless data, and returns warnings about doubtful data."""
    warnings = _check_coverage(measurements)
    warnings += _check_blank_regions(measurements)
    sample = _Sample(measurements)
    warnings += _check_sources(sample) + _check_difference(sample)
    warnings += _check_order(sample) + _check_boundary(sample)
    return tuple(warnings)


def _labels(measurements: Measurements) -> tuple[str, str]:
    return ("u1", "u2") if measurements.steady else ("the first window", "the second window")


def _some(indices: Array) -> Array:
    """A fixed random sample of the indices, if there are too many to test them all."""
    if len(indices) <= _SAMPLE:
        return indices
    return np.random.default_rng(0).choice(indices, _SAMPLE, replace=False)


def _check_blank_regions(measurements: Measurements) -> list[str]:
    """Warns if much of the domain is far from the points that both observations have."""
    from scipy.spatial import cKDTree

    domain = measurements.domain
    first, second = (np.isfinite(each.values).any(axis=0) for each in measurements.observations)
    seen = first & second
    points = measurements.points[_some(np.flatnonzero(seen))]
    if len(points) < FEWEST_POINTS:
        return []
    probes = domain.lower + np.random.default_rng(0).random((1000, domain.dimension)) * domain.sides
    probes = probes[domain.contains(probes)]
    spacing = (np.prod(domain.sides) / len(points)) ** (1 / domain.dimension)
    gaps = cKDTree(points, balanced_tree=False).query(probes)[0]
    blank = np.mean(gaps > max(2.5 * spacing, 0.05 * domain.extent)) if len(probes) else 0
    if blank < 0.05:
        return []
    return [
        f"About {100 * blank:.0f} % of the domain is far from any measurement. The two-step method "
        "needs data everywhere; the joint method does not, and shows where it is guessing."
    ]


def _check_coverage(measurements: Measurements) -> list[str]:
    """Checks that each observation has enough points, and that they span every direction."""
    name, domain = measurements.name, measurements.domain
    counts = []
    for label, observation in zip(_labels(measurements), measurements.observations, strict=True):
        seen = np.flatnonzero(np.isfinite(observation.values).any(axis=0))
        points = np.unique(measurements.points[_some(seen)], axis=0)
        counts.append(len(points))
        if len(points) < FEWEST_POINTS:
            raise InputError(
                f"{name} has too few points: {len(points)} for {label}. Measure at "
                f"{FEWEST_POINTS} at least, and better at {_SPARSE_BELOW[domain.dimension]}."
            )
        spreads = np.linalg.svd((points - points.mean(axis=0)) / domain.sides, compute_uv=False)
        if spreads[-1] < 1e-3 * spreads[0]:
            shape = "on one line" if spreads[1] < 1e-3 * spreads[0] else "in one plane"
            raise InputError(
                f"The points of {label} in {name} lie {shape}, which cannot determine a "
                f"{domain.dimension}-D field. Add points off it, or use fewer coordinates."
            )
        if np.nanmax(np.abs(observation.values)) > 1e100:
            raise InputError(f"{name}: {label} is too large to compute with. Use a larger unit.")
    if min(counts) < _SPARSE_BELOW[domain.dimension]:
        return [f"With only {min(counts)} points, expect no more than the broad trend of D and σ."]
    return []


class _Sample:
    """Both observations at some of the points, each averaged over its window."""

    def __init__(self, measurements: Measurements) -> None:
        self.measurements, self.name = measurements, measurements.name
        self.labels = " and ".join(_labels(measurements))
        chosen = _some(np.arange(len(measurements.points)))
        self.points = measurements.points[chosen]
        first, second = measurements.observations
        # A gap in a window would bias its mean, so NaN spreads and the point drops out.
        self.u1, self.u2 = (each.values[:, chosen].mean(axis=0) for each in (first, second))
        self.f1, self.f2 = self._source(first), self._source(second)
        self.drift = self._rate(second, chosen) - self._rate(first, chosen)
        self.difference = self.u2 - self.u1
        self.both = np.isfinite(self.difference)

    def _source(self, observation: Observation) -> Array:
        """The source at the points, averaged over the window's first, middle and last frame."""
        times = [0.0] if observation.times is None else observation.times
        times = [times[index] for index in sorted({0, len(times) // 2, len(times) - 1})]
        return np.mean([observation.source(self.points, t) for t in times], axis=0)

    @staticmethod
    def _rate(observation: Observation, chosen: Array) -> Array:
        """The mean of ∂u/∂t over the window."""
        if observation.times is None or len(observation.times) < 2:
            return np.zeros(len(chosen))
        change = observation.values[-1, chosen] - observation.values[0, chosen]
        return change / np.ptp(observation.times)

    def noise(self, values: Array) -> float:
        """An upper estimate of the noise, from the differences between neighbouring points."""
        from scipy.spatial import KDTree

        known = np.isfinite(values)
        points, values = self.points[known], values[known]
        neighbours = KDTree(points).query(points[:5_000], k=2)[1]
        return _rms(values[neighbours[:, 0]] - values[neighbours[:, 1]]) / np.sqrt(2)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _check_sources(sample: _Sample) -> list[str]:
    """Checks that the two sources differ somewhere."""
    if not np.allclose(sample.f1, sample.f2, rtol=1e-12, atol=0):
        return []
    # A well may lie between the measured points.
    domain = sample.measurements.domain
    shape = (_SAMPLE, domain.dimension)
    probes = np.random.default_rng(0).uniform(domain.lower, domain.upper, shape)
    probes = probes[domain.contains(probes)]
    f1, f2 = (each.source(probes, each.end) for each in sample.measurements.observations)
    if not np.allclose(f1, f2, rtol=1e-12, atol=0):
        return []
    if sample.measurements.steady:
        raise InputError(
            "The sources f1 and f2 are equal, so the second observation adds nothing. "
            "Give the two different sources."
        )
    return ["The sources f1 and f2 are equal, so only the decay in time tells D from σ."]


def _check_difference(sample: _Sample) -> list[str]:
    """Checks that u2 is no copy or multiple of u1, and differs from it by more than noise."""
    if sample.both.sum() < FEWEST_POINTS:
        return []
    u1, u2 = sample.u1[sample.both], sample.u2[sample.both]
    if np.allclose(u1, u2, rtol=1e-12, atol=0):
        raise InputError(
            f"In {sample.name}, {sample.labels} are identical. Two different observations are "
            "needed; check whether one was copied."
        )
    if u1.any() and u2.any() and sample.measurements.steady:
        factor = u1 @ u2 / (u1 @ u1)
        if _rms(u2 - factor * u1) < 1e-5 * _rms(u2 - u1):
            raise InputError(
                f"In {sample.name}, u2 is {factor:.4g} times u1, so it adds nothing. Use sources "
                "that are not multiples of each other, or a boundary value other than zero."
            )
    # Pure noise is as large as the differences between neighbours; any signal makes it larger.
    difference = u2 - u1
    has_mean = abs(difference.mean()) > 3 * difference.std() / np.sqrt(len(u1))
    may_be_noise = len(u1) >= 1_000 and not has_mean
    if may_be_noise and _rms(difference) < 1.05 * sample.noise(sample.difference):
        return [f"In {sample.name}, {sample.labels} differ by little more than their noise."]
    return []


def _check_order(sample: _Sample) -> list[str]:
    """Checks that the observations are not swapped.

    For w = u2 - u1, the energy identity ∫(f2 - f1)·w = ∫D|∇w|² + σw² is positive. Plainly: u rises
    where the source does.
    """
    push = (sample.f2 - sample.f1 - sample.drift)[sample.both]
    work = push * sample.difference[sample.both]
    if len(work) < FEWEST_POINTS or work.mean() >= -_SIGNIFICANT * work.std() / np.sqrt(len(work)):
        return []
    message = (
        f"In {sample.name}, u falls where the source rises, so {sample.labels} look swapped. "
        "Exchange f1 and f2, or check their sign: extraction is a negative source."
    )
    # With a push of one sign, the maximum principle makes it certain wherever the points lie.
    if sample.measurements.steady and (push.min() > 0 or push.max() < 0):
        raise InputError(message)
    return [message]


def _check_boundary(sample: _Sample) -> list[str]:
    """Warns if the observations differ on the boundary, from each other or from g."""
    domain, g = sample.measurements.domain, sample.measurements.g
    near = np.flatnonzero(domain.distance(sample.points) < _BOUNDARY_BAND * domain.sides.min())
    if gap := _gap_beyond_noise(sample, sample.difference, sample.difference[near]):
        return [
            f"In {sample.name}, {sample.labels} differ on the boundary by about {gap:.3g}, but "
            "the model gives them the same boundary values. Check the domain, and expect wrong "
            "coefficients near its edge."
        ]
    if g is not None and len(near):
        mean = (sample.u1 + sample.u2) / 2
        if gap := _gap_beyond_noise(sample, mean, mean[near] - g(sample.points[near])):
            return [
                f"In {sample.name}, the values on the boundary differ from g by about {gap:.3g}. "
                "Correct g, or leave it out to have it estimated."
            ]
    return []


def _gap_beyond_noise(sample: _Sample, values: Array, gaps: Array) -> float:
    """The size of gaps that should be zero, or 0 if noise or a steep edge may explain them."""
    gaps = gaps[np.isfinite(gaps)]
    if not len(gaps) or np.isfinite(values).sum() < FEWEST_POINTS:
        return 0.0
    noise, chance = sample.noise(values), _SIGNIFICANT / np.sqrt(len(gaps))
    tolerance = 0.05 * (np.nanmax(values) - np.nanmin(values))
    if abs(gaps.mean()) > chance * noise + tolerance:
        return float(abs(gaps.mean()))
    return _rms(gaps) if _rms(gaps) > (1 + chance) * noise + tolerance else 0.0


class NoPairError(InputError):
    """The survey cannot be brought into the form of the paper's pair."""


def as_pair(survey: Survey, method: str) -> Survey:
    """The survey in the form that the paper's methods take, with warnings about its data.

    If it has no such form, NoPairError says what stands in the way of the `method` of that name.
    """
    try:
        pair = pair_of(survey)
        if pair.survey is survey:  # a view, whose data were checked when they were read
            return survey
        return replace(pair, warnings=check_measurements(pair)).survey
    except InputError as error:
        raise NoPairError(
            f"The {method} method needs the paper's pair: two observations of u, steady or in two "
            f"windows of time, that differ only in f and share one value on the whole boundary. "
            f"{error} Use the method joint, which fits any survey."
        ) from error
