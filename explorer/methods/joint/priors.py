"""What the joint fit assumes about its unknowns before it sees the data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from explorer.arrays import Array, Sparse, dense
from explorer.fem.splines import Splines
from explorer.methods.joint.unknowns import LOGARITHMIC, Key, Unknowns
from explorer.model.terms import Number, Profile
from explorer.optimize.least_squares import Penalty
from explorer.regularization import curvature
from explorer.regularization.base import PenaltyKind, Quadratic

# Until the data say otherwise, a coefficient is taken to vary by this fraction of its magnitude.
VARIATION = 0.3
# The weight of that guess, in degrees of freedom.
GUESS_WEIGHT = 0.5
# A curvature penalty ignores a tilt, which is taken to be about this fraction of the magnitude.
TILT = 0.5
# A constant's prior only keeps the matrices regular: in its logarithm, or in its magnitudes.
LOG_SPREAD, WIDE = 7.0, 1e3
OFFSETS = "offsets"


@dataclass(frozen=True)
class Magnitudes:
    """Typical values, from the start of the fit. They make every prior free of units."""

    coefficients: Mapping[str, float]
    length: float
    duration: float  # infinite for steady states
    dimension: int
    level: float  # of u
    range: float  # of u
    reading_range: float  # in the readings' own units
    largest_reading: float

    @property
    def diffusion_rate(self) -> float:
        return self.coefficients["D"] / self.length**2

    @property
    def rate(self) -> float:
        """At which u is lost to diffusion, absorption and storage together, in the units of σ."""
        typical = self.coefficients
        return self.diffusion_rate + typical["sigma"] + typical["c"] / self.duration

    @property
    def influence(self) -> float:
        """The distance over which u falls off around a source."""
        loss = self.coefficients["sigma"] + self.coefficients["c"] / self.duration
        return float(np.sqrt(self.coefficients["D"] / loss)) if loss else np.inf

    @property
    def conductance(self) -> float:
        """The whole source that would raise u by one."""
        return self.rate * self.length**self.dimension


@dataclass(eq=False, kw_only=True)
class Prior:
    """α·penalty(m) + ½ (m - centre)ᵀ·anchor·(m - centre), for one part of the unknowns.

    The anchor is weak. It only settles what the penalty ignores: the mean and the tilt.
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
    automatic: bool = False

    @property
    def tilts(self) -> Array:
        return np.zeros((0, len(self.centre))) if self.of_tilt is None else self.of_tilt

    @property
    def tilt_weight(self) -> float:
        """A field that proves rougher than guessed may tilt as much more. Else it would bend back
        where no sensor looks, with a narrow band."""
        return min(self.alpha * self.usual_roughness, 1)

    @property
    def anchor(self) -> Array:
        return dense(self.of_mean) + self.tilt_weight * self.tilts.T @ self.tilts

    def anchored(self, offset: Array) -> Array:
        """anchor·offset."""
        pull = self.of_mean @ offset
        return (
            pull
            if self.of_tilt is None
            else pull + self.tilt_weight * (self.of_tilt @ offset) @ self.of_tilt
        )

    def value(self, vector: Array) -> float:
        offset = vector[self.part] - self.centre
        roughness = self.penalty.value(vector[self.part])
        return float(self.alpha * roughness + offset @ self.anchored(offset) / 2)

    def gradient(self, vector: Array) -> Array:
        weights = vector[self.part]
        return self.alpha * self.penalty.gradient(weights) + self.anchored(weights - self.centre)

    def curvature(self, vector: Array) -> Sparse | Array:
        return self.penalty.hessian(vector[self.part])

    def likely_alpha(self, vector: Array, determined: float) -> float:
        """MacKay's update, with the guess counted as a little more data."""
        roughness = self.penalty.degree * self.penalty.value(vector[self.part])
        return (determined + GUESS_WEIGHT) / (roughness + GUESS_WEIGHT * self.usual_roughness)


class _Energy(Quadratic):
    """For weights whose mean has no special meaning."""

    def value(self, coefficient: Array) -> float:
        return max(float(coefficient @ self._matrix @ coefficient) / 2, 0.0)

    def gradient(self, coefficient: Array) -> Array:
        return self._matrix @ coefficient


def priors_for(
    unknowns: Unknowns, typical: Magnitudes, kind: PenaltyKind, alphas: Mapping[str, float | None]
) -> dict[Key, Prior]:
    priors: dict[Key, Prior] = {}
    offsets = [part for key, part in unknowns.parts.items() if unknowns.kind_of(key) == "offset"]
    for key, part in unknowns.parts.items():
        if isinstance(key, str):
            priors[key] = _coefficient(key, unknowns, typical, kind, alphas.get(key))
        elif isinstance(key, Profile) and key.on_boundary:
            priors[key] = _boundary(key, unknowns, typical)
        elif isinstance(key, Profile):
            splines, sizes = unknowns.splines[key], (typical.range, 3 * typical.range)
            priors[key] = _field(part, splines, curvature.PENALTY, typical.level, *sizes, None)
        elif unknowns.kind_of(key) != "offset":
            priors[key] = _number(key, unknowns, typical)
    if offsets:
        count = len(offsets)
        priors[OFFSETS] = Prior(
            part=slice(offsets[0].start, offsets[-1].stop),
            of_mean=np.zeros((count, count)),
            centre=np.zeros(count),
            penalty=_Energy(np.eye(count), 0),
            rank=count,
            usual_roughness=(0.03 * typical.reading_range) ** 2,
            alpha=typical.largest_reading**-2,
            automatic=True,
        )
    return priors


def potential_magnitude(typical: Magnitudes) -> float:
    return max(typical.coefficients["sigma"], typical.diffusion_rate / 10)


def _coefficient(
    name: str, unknowns: Unknowns, typical: Magnitudes, kind: PenaltyKind, alpha: float | None
) -> Prior:
    part, splines, value = unknowns.parts[name], unknowns.splines[name], typical.coefficients[name]
    if name in LOGARITHMIC:
        if splines.size == 1:
            return _flat(part, np.log(value), LOG_SPREAD)
        return _field(part, splines, kind, np.log(value), 1.0, 3.0, alpha)
    if splines.size == 1:
        return _flat(part, value, WIDE * typical.rate)
    magnitude = potential_magnitude(typical)
    spread = 3 * (magnitude + typical.diffusion_rate + typical.coefficients["c"] / typical.duration)
    return _field(part, splines, kind, value, magnitude, spread, alpha)


def _number(key: Number, unknowns: Unknowns, typical: Magnitudes) -> Prior:
    role, part = unknowns.roles[key], unknowns.parts[key]
    if role.kind == "level":
        return _flat(part, typical.level, WIDE * typical.range)
    unit = typical.conductance / role.support.sum()
    return _flat(part, 0.0, WIDE * unit * (10 * typical.range if role.kind == "load" else 1))


def _flat(part: slice, centre: float, spread: float) -> Prior:
    anchor, nothing = np.full((1, 1), spread**-2.0), _Energy(np.zeros((1, 1)), 0)
    return Prior(part=part, of_mean=anchor, centre=np.full(1, centre), penalty=nothing)


def _field(
    part: slice,
    splines: Splines,
    kind: PenaltyKind,
    centre: float,
    magnitude: float,
    spread: float,
    alpha: float | None,
) -> Prior:
    """Variation is guessed in units of `magnitude`; `spread` is how far the mean may be off."""
    length, volume = splines.sides.max(), float(np.prod(splines.sides))
    penalty = kind.on_splines(splines, magnitude)
    usual = volume * (VARIATION * magnitude * (np.pi / length) ** penalty.order) ** penalty.degree
    of_tilt = splines.mean_slopes() / (TILT * magnitude / length) if penalty.order == 2 else None
    return Prior(
        part=part,
        of_mean=splines.roughness(0) / (volume * spread**2),
        of_tilt=of_tilt,
        centre=np.full(splines.size, centre),
        penalty=penalty,
        rank=splines.size - (0, 1, splines.dimension + 1)[penalty.order],
        usual_roughness=usual,
        magnitude=magnitude,
        alpha=alpha or 1 / usual,
        automatic=alpha is None,
    )


def _boundary(key: Profile, unknowns: Unknowns, typical: Magnitudes) -> Prior:
    """Penalises the variation between neighbouring nodes of a side."""
    space, modes, own = (
        unknowns.elements.space,
        unknowns.bases[key],
        unknowns.roles[key].support > 0,
    )
    differences = np.zeros((1, modes.shape[1]))
    if space.dimension > 1:
        facets = space.mesh.facets[:, space.mesh.boundary_facets()]
        edges = np.hstack([facets[[0, k]] for k in range(1, space.dimension)])
        edges = edges[:, own[edges].all(axis=0)]
        lengths = np.linalg.norm(space.points[edges[0]] - space.points[edges[1]], axis=1)
        slopes = dense(modes[edges[0]] - modes[edges[1]]) * (space.extent / lengths)[:, None]
        differences = slopes / np.sqrt(max(len(lengths), 1))
    matrix = differences.T @ differences
    return Prior(
        part=unknowns.parts[key],
        of_mean=np.eye(len(matrix)) / (own.sum() * (3 * typical.range) ** 2),
        centre=(0.0 if key.is_change else typical.level) * modes.sum(axis=0),
        penalty=_Energy(matrix, 1),
        rank=int(np.linalg.matrix_rank(matrix, hermitian=True)),
        usual_roughness=(1e-3 * typical.range) ** 2,  # a constant value is the common case
        alpha=typical.range**-2,
        automatic=True,
    )
