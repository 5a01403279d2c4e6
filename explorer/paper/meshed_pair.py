"""The pair of observations as the paper's schemes see it: two steady problems on a mesh.

The readings are projected onto the mesh, and in time a difference quotient turns each window into a
steady problem. Mesh sizes and the time step follow the noise unless they are given.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField, Projection
from explorer.fem.space import Space
from explorer.paper.pair import NO_SOURCE, Measurements, Observation, pair_of
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.typed import without_none
from explorer.tikhonov.admissible import BOUND_FACTOR, nodal_source, with_known_potential
from explorer.tikhonov.mesh_choice import MeshChoice, choose_mesh
from explorer.tikhonov.method import Request
from explorer.tikhonov.noise_level import SHARED_NOISE, NoiseMeter
from explorer.tikhonov.parameter_choice import mesh_error, outweighs_noise


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The nodal values of two states and sources with -∇·(D∇zᵢ) + σzᵢ ≈ fᵢ.

    For data in time, fᵢ stands for f - ∂τz, where ∂τ is a backward difference.
    """

    space: Space
    z1: Array
    z2: Array
    f1: Array
    f2: Array
    g: Field | None = None  # if it is known


class Noise(NamedTuple):
    """What a step may ask about the noise, if it must choose α. Each is estimated when called."""

    # Each observation's variance × volume per reading.
    intensities: Callable[[], tuple[float, float]]
    readings: Callable[[], float] = float  # their count, as in `WeightRule`


def take_snapshots(
    measurements: Measurements, space: Space, project: Projection, tau: float | None, order: int
) -> Snapshots:
    """Projects each observation's last frame onto the mesh, and takes ∂τz off its source."""
    states, sources = [], []
    for observation in measurements.observations:
        state = project(observation.values[-1])
        source = nodal_source(observation.source, space, observation.end)
        if observation.times is not None:
            assert tau is not None
            frames = difference_frames(observation, tau, order)
            weights = derivative_weights(observation.times[frames])
            earlier = [project(observation.values[frame]) for frame in frames[1:]]
            source = source - weights @ np.array([state, *earlier])
        states.append(state)
        sources.append(source)
    return Snapshots(space, states[0], states[1], sources[0], sources[1], measurements.g)


def difference_frames(observation: Observation, tau: float, order: int) -> Array:
    """Picks the last frame and `order` evenly spaced earlier ones, whose step is nearest to τ."""
    times = observation.times
    assert times is not None
    if len(times) <= order:
        raise InputError(
            f"A difference of order {order} needs {order + 1} frames per window, and one has "
            f"{len(times)}. Lower the order or lengthen the window."
        )
    strides = np.arange(1, (len(times) - 1) // order + 1)
    steps = (times[-1] - times[-1 - order * strides]) / order
    return len(times) - 1 - strides[np.abs(steps - tau).argmin()] * np.arange(order + 1)


def usable_tau(observation: Observation, tau: float, order: int) -> float:
    """Returns the time step nearest to τ that the frames allow."""
    assert observation.times is not None
    times = observation.times[difference_frames(observation, tau, order)]
    return float(f"{(times[0] - times[-1]) / order:.12g}")


def derivative_weights(times: Array) -> Array:
    """Returns the weights of the derivative at times[0] of the polynomial through all times."""
    span = times[0] - times[-1]
    powers = np.vander((times - times[0]) / span, increasing=True)
    return np.linalg.inv(powers)[1] / span


def time_step(measurements: Measurements, noise: float, order: int) -> float:
    """Chooses τ ∝ δ^(1/(k+1)), which balances the error τᵏ of the difference against δ/τ.

    At 0.1 % of noise the difference reaches across the whole window.
    """
    spans = [
        float(np.ptp(each.times)) for each in measurements.observations if each.times is not None
    ]
    return min(spans) / order * min(1.0, (noise / 1e-3) ** (1 / (order + 1)))


_TINY_MESH_ERROR = 2e-3  # of the range of ζ


class MeshedPair:
    """One request's pair, with its snapshots on any mesh and its noise.

    The noise is estimated only if something depends on it, and the result then reports it.
    """

    def __init__(self, request: Request) -> None:
        self.measurements = pair_of(request.survey)
        self.memory = request.memory
        self._order, self._asked_tau = request.order, request.tau
        self._noise_estimate: float | None = None  # only if something depended on it
        self._choice: MeshChoice | None = None  # if the data chose h
        self.tau = None if self.measurements.steady else self._time_step()

    def _time_step(self) -> float:
        wanted = self._asked_tau or time_step(self.measurements, self._noise_level(), self._order)
        return usable_tau(self.measurements.first, wanted, self._order)

    def with_meshes(self, request: Request) -> Request:
        """Returns the request, with h and H taken from the data where it leaves them open."""
        if (h := request.h) is None:
            pair = self.measurements
            count = min(int(np.isfinite(each.values[-1]).sum()) for each in pair.observations)
            caps = request.finest_h, request.most_nodes
            self._choice = choose_mesh(pair.domain, pair.points, count, self._noise_level(), *caps)
            h = self._choice.h
        return replace(request, h=h, H=request.H or h)

    def _noise(self) -> tuple[float, float, float]:
        return self.memory.kept("noise", lambda: noise_deviations(self.measurements))

    def _deviations(self) -> tuple[float, float]:
        """Returns the standard deviations of independent noise that would do as much harm."""
        first, second, sharing = self._noise()
        deviations = first * sharing**0.5, second * sharing**0.5
        if self._noise_estimate is None:
            self._noise_estimate = noise_level(self.measurements, deviations)
        return deviations

    def warnings(self, fields: Mapping[str, DiscreteField]) -> tuple[str, ...]:
        """Says whether the noise is shared, and whether the mesh limits the answer."""
        is_shared = self._noise_estimate is not None and self._noise()[2] > 1
        return (SHARED_NOISE,) * is_shared + self._about_the_mesh(fields["zeta_fit"])

    def _about_the_mesh(self, zeta: DiscreteField) -> tuple[str, ...]:
        space, choice = zeta.basis, self._choice
        assert isinstance(space, Space)
        norm, root_volume = mesh_error(space, zeta.weights), np.sqrt(space.volumes.sum())
        if choice is not None and choice.obstacle:
            at_h = norm * (choice.h / space.h) ** 2  # ζ is on the mesh of size H
            if outweighs_noise(at_h, sum(self.noise_intensities(space))):
                return (
                    f"At h = 1/{1 / choice.h:.0f} the mesh's own error, about "
                    f"{at_h / root_volume:.2g}, limits the answer more than the noise does. "
                    f"{choice.obstacle}",
                )
        error = norm / root_volume
        if error > _TINY_MESH_ERROR * np.ptp(zeta.weights) and error > np.hypot(*self._noise()[:2]):
            return (
                f"The mesh's own error, about {error:.2g}, exceeds the noise, and so limits the "
                "answer. Use the joint method, or a smaller H if there are points enough.",
            )
        return ()

    def _noise_level(self) -> float:
        return noise_level(self.measurements, self._deviations())

    def noise_intensities(self, space: Space) -> tuple[float, float]:
        """Returns each observation's variance times the volume per measurement."""
        pairs = zip(self._deviations(), self.measurements.observations, strict=True)
        first, second = (
            deviation**2 * space.volumes.sum() / np.isfinite(each.values[-1]).sum()
            for deviation, each in pairs
        )
        return float(first), float(second)

    def noise_on(self, space: Space) -> Noise:
        """Returns what a step on that mesh may ask about the noise."""

        def count() -> float:
            seen = np.isfinite(self.measurements.first.values[-1])
            return self._projection(space).noise_count(seen, space.mass)

        return Noise(partial(self.noise_intensities, space), cache(count))

    def _projection(self, space: Space) -> Projection:
        return self.memory.projection(space, self.measurements.points)

    def noise_snapshots(self, h: float, number: int) -> Snapshots:
        """Returns the snapshots of that draw of noise alone, which is the same on every mesh."""
        generator = np.random.default_rng([2, number])
        draws = []
        for each, deviation in zip(self.measurements.observations, self._deviations(), strict=True):
            frames = np.zeros(1, int)
            if self.tau is not None:
                frames = difference_frames(each, self.tau, self._order)[::-1]
            gaps = 0 * each.values[frames]
            noise = gaps + deviation * generator.standard_normal(gaps.shape)
            times = None if each.times is None else each.times[frames]
            draws.append(Observation(noise, NO_SOURCE, times))
        space = self.memory.space(h)
        alone = replace(self.measurements, first=draws[0], second=draws[1])
        return take_snapshots(alone, space, self._projection(space), self.tau, self._order)

    def key(self, h: float) -> tuple[int, float | None, int]:
        """Returns all that the snapshots depend on, beside the data."""
        return round(1 / h), self.tau, self._order

    def snapshots(self, h: float) -> Snapshots:
        def take() -> Snapshots:
            space = self.memory.space(h)
            project = self._projection(space)
            return take_snapshots(self.measurements, space, project, self.tau, self._order)

        return self.memory.kept(self.key(h), take)

    @property
    def parameters(self) -> dict[str, float]:
        found = {"tau": self.tau, "noise_estimate": self._noise_estimate}
        return without_none(found)


def _fullest_frames(measurements: Measurements) -> list[Array]:
    frames = []
    for observation in measurements.observations:
        counts = np.isfinite(observation.values).sum(axis=1)
        frames.append(observation.values[np.flatnonzero(counts == counts.max())[-1]])
    return frames


def noise_deviations(measurements: Measurements) -> tuple[float, float, float]:
    """Estimates each observation's noise, as far as it is not shared, and `NoiseMeter.sharing`."""
    meters: dict[bytes, NoiseMeter] = {}

    def meter(seen: Array) -> NoiseMeter:
        if (key := seen.tobytes()) not in meters:
            meters[key] = NoiseMeter(measurements.points[seen])
        return meters[key]

    frames = _fullest_frames(measurements)
    first, second = (meter(np.isfinite(each))(each[np.isfinite(each)]) for each in frames)
    both = np.isfinite(frames[0]) & np.isfinite(frames[1])
    sharing = meter(both).sharing(*(each[both] for each in frames)) if both.sum() > 9 else 1.0
    return first, second, sharing


def noise_level(measurements: Measurements, deviations: tuple[float, float]) -> float:
    """Returns δ as the paper's experiments define it: the standard deviation over max|u|."""
    pairs = zip(deviations, measurements.observations, strict=True)
    peaks = [(size, np.nanmax(np.abs(each.values))) for size, each in pairs]
    return float(np.mean([size / peak for size, peak in peaks if peak]))


def estimated_noise(measurements: Measurements) -> float:
    """Estimates δ, as that of independent noise which would do as much harm."""
    first, second, sharing = noise_deviations(measurements)
    return noise_level(measurements, (first * sharing**0.5, second * sharing**0.5))


def potential_bounds(data: Snapshots, magnitude: float, known: Field | None) -> tuple[Array, Array]:
    """Returns the bounds for σ, which meet on the boundary if σ is known there."""
    space = data.space
    without_diffusion = space.norm(data.f2 - data.f1) / max(space.norm(data.z2 - data.z1), 1e-300)
    upper = np.full(space.size, BOUND_FACTOR * max(magnitude, without_diffusion))
    return with_known_potential((np.zeros(space.size), upper), space, known)


def contrast_warnings(z1: Array) -> tuple[str, ...]:
    """Warns if z1² alone makes q = D·z1² vary by more than the bounds allow for."""
    contrast = z1.max() / z1.min()
    if contrast**2 <= BOUND_FACTOR:
        return ()
    return (
        f"u1 varies by a factor of {contrast:,.0f}, as it does under strong absorption. The "
        "two-step method smooths D·u1², and so loses D where u1 is small; no α or mesh mends "
        "that. Use the joint method.",
    )
