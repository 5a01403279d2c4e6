"""Scans a map's residuals for round objects, and finds the largest that could hide in it.

An object would add b to the readings. Its score is bᵀWr, for the weighted residuals Wr, and one
adjoint solve gives that for all places and sizes at once. Without an object, the score has the
variance λ² = bᵀ(W - WJH⁻¹JᵀW)b, which is what the fit's smooth fields leave of b. That is estimated
from the residuals of simulated fits. An object shows if its score is large beside λ, and one of
threefold contrast would show if λ itself is large.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.special import stdtrit

from explorer.fem.domains import Domain
from explorer.forward.model import Jacobian
from explorer.joint.state import FitState
from explorer.joint.thresholds import BEYOND_CHANCE
from explorer.joint.uncertainty import square_root
from explorer.support.arrays import Array, Sparse
from explorer.support.records import Record
from explorer.verdicts import thresholds

_PIXELS = {1: 400, 2: 80, 3: 24}  # along the longest side
_SIZES = 2.0 ** (np.arange(-12, 1) / 2)  # diameters, over the longest side
_LARGEST = 0.26  # of an object; a larger one is a part of the map like any other


class Spot(Record):
    """A round part of a map: its diameter `size`, and its centre `at`."""


@dataclass(frozen=True)
class Scan:
    """What the scan of one field has shown."""

    blind_spot: Spot
    found: Spot | None  # an object that shows in the residuals, and would matter


class _Peak(NamedTuple):
    """A disc whose score is large, and larger than its neighbours'."""

    significance: float
    size: float
    at: Array
    matters: bool
    scores: Array  # of the fit, and then of each simulated one


class _Pixels:
    """A grid over the domain's box, on which discs are summed by convolution."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        count = _PIXELS[domain.dimension]
        self.shape = tuple(np.ceil(count * domain.sides / domain.extent).astype(int))
        self._steps = domain.sides / self.shape
        self.centres = domain.lower + self._steps * (
            np.indices(self.shape).reshape(len(self.shape), -1).T + 0.5
        )
        self.inside = domain.contains(self.centres, 0.0).astype(float)
        self._padded = [fft.next_fast_len(n + min(n, count // 2) + 1, True) for n in self.shape]
        self._axes = tuple(range(-len(self.shape), 0))

    def binning(self, points: Array) -> Sparse:
        """Returns the matrix that adds up values at these points by pixel, within the box."""
        places = (points - self._domain.lower) / self._steps
        kept = np.flatnonzero(((places >= 0) & (places <= self.shape)).all(axis=1))
        pixels = np.ravel_multi_index(tuple(places[kept].astype(int).T), self.shape, "clip")
        shape = len(self.centres), len(points)
        return sparse.csr_array((np.ones(len(kept)), (pixels, kept)), shape)

    def are_peaks(self, values: Array, places: Array) -> Array:
        """Tells whether each of the values at these pixels is the largest among its neighbours."""
        grid = np.zeros(len(self.centres))
        grid[places] = values
        return values == ndimage.maximum_filter(grid.reshape(self.shape), 3).ravel()[places]

    def over_discs(self, rows: Array, sizes: Sequence[float]) -> Iterator[Array]:
        """Yields, for each diameter, the sum of each row over the disc around each pixel."""
        spectra = fft.rfftn(rows.reshape(-1, *self.shape), self._padded, self._axes)
        offsets = (
            step * n * fft.fftfreq(n) for n, step in zip(self._padded, self._steps, strict=True)
        )
        distances = np.sqrt(sum(each**2 for each in np.meshgrid(*offsets, indexing="ij")))
        for size in sizes:
            disc = np.clip((size / 2 - distances) / self._steps.max() + 0.5, 0, 1)
            sums = fft.irfftn(spectra * fft.rfftn(disc), self._padded, self._axes)
            yield sums[:, *map(slice, self.shape)].reshape(len(rows), -1)


def scanned(state: FitState) -> Generator[None, None, dict[str, Scan]]:
    """Scans each field of a finished fit. It pauses after each simulated fit."""
    pixels = _Pixels(state.model.survey.domain)
    jacobian = Jacobian(state.model, state.prediction)
    binning = pixels.binning(jacobian.model.elements.quadrature_points)
    scores: dict[str, list[Array]] = {name: [] for name in state.parameters.fields}
    for residuals in _residuals(state, jacobian):
        densities = jacobian.vjp_by_points(residuals, state.noise.weights)[1]
        for name, rows in scores.items():
            rows.append(binning @ (_amplitude(state, name) * densities[name]))
        if state.model.reads_sigma and "sigma" in scores:
            scores["sigma"][-1] += _read_directly(state, residuals, pixels)
        yield
    return {name: _scan(state, name, pixels, np.array(rows)) for name, rows in scores.items()}


def _residuals(state: FitState, jacobian: Jacobian) -> Iterator[list[Array]]:
    """Yields the fit's own residuals, and then those of linearised fits to simulated data.

    Each of those has a draw of the noise and one of the prior.
    """
    laplace = state.laplace
    weights = state.noise.weights

    def left_by(errors: list[Array], pull: Array) -> list[Array]:
        changes = jacobian.jvp(laplace.solve(jacobian.vjp(errors, weights)) + pull)
        return [*map(np.subtract, errors, changes)]

    # The fit stopped a little short of its minimum, which a large object would notice.
    last_step = jacobian.jvp(-laplace.solve(state.gradient()))
    yield [*map(np.add, state.prediction.residuals, last_step)]
    pulls = laplace.covariance @ square_root(laplace.of_priors())
    pairs = zip(state.model.misfits, weights, strict=True)
    deviations = [(weight * misfit.precision) ** -0.5 for misfit, weight in pairs]
    generator = np.random.default_rng(0)
    for _ in range(thresholds.SIMULATED_FITS):
        noise = [each * generator.standard_normal(len(each)) for each in deviations]
        yield left_by(noise, laplace.lifted(pulls @ generator.standard_normal(len(pulls))))


def _amplitude(state: FitState, name: str) -> Array | float:
    """Returns the small change of the field, or of its logarithm, that acts as the contrast
    does."""
    contrast = thresholds.CONTRAST
    if name == "D":  # the flux crowds into a ball, by Maxwell's factor
        dimension = state.model.survey.domain.dimension
        return dimension * (contrast - 1) / (contrast + dimension - 1)
    is_logarithmic = state.parameters[name].is_logarithmic
    return (contrast - 1) * (1 if is_logarithmic else state.prediction.medium.coefficients[name])


def _read_directly(state: FitState, residuals: list[Array], pixels: _Pixels) -> Array:
    """Returns the scores by which sensors that read σu see an object at their own place."""
    total = np.zeros(len(pixels.centres))
    every = state.model.misfits, state.prediction.arguments, residuals, state.noise.weights
    for misfit, at, own, weight in zip(*every, strict=True):
        by_sensor = misfit.per_sensor(weight * misfit.precision * own * at["u"] * at["sigma"])
        total += pixels.binning(misfit.assembly.site.readings.points) @ by_sensor
    return (thresholds.CONTRAST - 1) * total


def _scan(state: FitState, name: str, pixels: _Pixels, scores: Array) -> Scan:
    """Tests discs of every size at every pixel, with Bonferroni's correction for their number.

    `scores` has a row for the fit and for each simulated one, and a column for each pixel.
    """
    domain = state.model.survey.domain
    # The mesh cannot tell a smaller object from one of a cell's size.
    least = max(state.model.elements.space.h, 2 / max(pixels.shape))
    sizes = domain.extent * _SIZES[min(least, thresholds.WIDEST_BLIND_SPOT / 2) <= _SIZES]
    squares = pixels.inside * state.coefficient(name)(pixels.centres) ** 2
    discs = pixels.over_discs(np.vstack([pixels.inside, squares, scores]), sizes.tolist())
    places = np.sum((domain.extent / sizes) ** domain.dimension)  # that are distinct
    critical = stdtrit(len(scores) - 1, 1 - thresholds.FALSE_OBJECT / (2 * places))
    largest = _LARGEST * domain.extent
    faintest = []
    peaks = []
    for size, sums in zip(sizes, discs, strict=True):
        area, own, score, *simulated = sums
        fits = np.flatnonzero(pixels.inside * area >= 0.95 * area.max())  # into the domain
        strength = np.maximum(np.sqrt(np.mean(np.square(simulated), axis=0))[fits], 1e-150)
        faintest.append((strength.min(), pixels.centres[fits[strength.argmin()]]))
        significance = np.abs(score[fits]) / strength
        effect = significance / strength  # as a share of that of the stated contrast
        share = np.sqrt(np.maximum(own[fits], 0) / max(squares.sum(), 1e-300))  # of the map's norm
        matters = (thresholds.CONTRAST - 1) * effect * share > thresholds.WORTH_SAYING
        matters &= effect > thresholds.FAINTEST_OBJECT
        shows = (significance > critical) & pixels.are_peaks(significance, fits) & (size <= largest)
        for k in np.flatnonzero(shows):
            at = pixels.centres[fits[k]]
            peaks.append(_Peak(significance[k], float(size), at, matters[k], sums[2:, fits[k]]))
    return Scan(_blind_spot(sizes, faintest, critical, largest), _object_among(peaks))


def _object_among(peaks: list[_Peak]) -> Spot | None:
    """Returns the highest peak that matters, if any.

    A higher peak explains those that overlap it, even if it is too faint to matter. It also has
    echoes farther off. So a peak's score must still be beyond chance once it is regressed on the
    higher ones', by their covariance in the simulated fits.
    """
    distinct: list[_Peak] = []
    for peak in sorted(peaks, key=lambda each: -each.significance):
        if any(np.linalg.norm(peak.at - e.at) <= (peak.size + e.size) / 2 for e in distinct):
            continue
        left = peak.scores
        for higher in (each.scores for each in distinct):
            left = left - (left[1:] @ higher[1:]) / (higher[1:] @ higher[1:]) * higher
        if abs(left[0]) > BEYOND_CHANCE * np.sqrt(np.mean(left[1:] ** 2)):
            if peak.matters:
                return Spot(size=peak.size, at=peak.at.tolist())
            distinct.append(peak._replace(scores=left))
    return None


def _blind_spot(
    sizes: Array, faintest: list[tuple[float, Array]], critical: float, largest: float
) -> Spot:
    """Finds the size from which λ passes the critical value everywhere, and the place that is last.

    `faintest` has each size's least λ with its place.
    """
    strengths = np.array([each for each, _ in faintest])
    is_hidden = strengths < critical
    if not (hidden := np.flatnonzero(is_hidden & (sizes <= largest))).size:
        return Spot(size=float(sizes[0]), at=faintest[0][1].tolist())
    last = int(hidden[-1])
    at = faintest[last][1].tolist()
    while last + 1 < len(sizes) and is_hidden[last + 1]:
        last += 1
    around = np.s_[last : last + 2]
    size = np.exp(np.interp(np.log(critical), np.log(strengths[around]), np.log(sizes[around])))
    return Spot(size=float(size), at=at)
