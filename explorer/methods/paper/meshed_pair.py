"""The paper's pair of observations as its methods see it: on meshes, with the noise estimated."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.fem.space import Space
from explorer.inference.noise_level import SHARED_NOISE, NoiseMeter
from explorer.methods.base import Request
from explorer.methods.paper import resolution
from explorer.methods.paper.pair import Measurements, pair_of
from explorer.methods.paper.snapshots import Snapshots, take_snapshots, usable_tau
from explorer.regularization.weights import mesh_error, outweighs_noise
from explorer.support.arrays import Array

_TINY_MESH_ERROR = 2e-3  # of the range of ζ


class MeshedPair:
    def __init__(self, request: Request) -> None:
        self.measurements = pair_of(request.survey)
        self.memory = request.memory
        self._order, self._asked_tau = request.order, request.tau
        self._noise_estimate: float | None = None  # only if something depended on it
        self._choice: resolution.MeshChoice | None = None  # if the data chose h
        self.tau = None if self.measurements.steady else self._time_step()

    def _time_step(self) -> float:
        wanted = self._asked_tau or resolution.time_step(
            self.measurements, self._noise_level(), self._order
        )
        return usable_tau(self.measurements.first, wanted, self._order)

    def with_meshes(self, request: Request) -> Request:
        """The request, with h and H taken from the data where it leaves them open."""
        if (h := request.h) is None:
            self._choice = resolution.choose_mesh(
                self.measurements, self._noise_level(), request.finest_h, request.most_nodes
            )
            h = self._choice.h
        return replace(request, h=h, H=request.H or h)

    def _noise(self) -> tuple[float, float, float]:
        return self.memory.kept("noise", lambda: noise_deviations(self.measurements))

    def _deviations(self) -> tuple[float, float]:
        """Of independent noise that would do as much harm."""
        first, second, sharing = self._noise()
        deviations = first * sharing**0.5, second * sharing**0.5
        if self._noise_estimate is None:
            self._noise_estimate = noise_level(self.measurements, deviations)
        return deviations

    def warnings(self, fields: Mapping[str, DiscreteField]) -> tuple[str, ...]:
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
        """Each observation's variance times the volume per measurement."""
        pairs = zip(self._deviations(), self.measurements.observations, strict=True)
        first, second = (
            deviation**2 * space.volumes.sum() / np.isfinite(each.values[-1]).sum()
            for deviation, each in pairs
        )
        return float(first), float(second)

    def key(self, h: float) -> tuple[int, float | None, int]:
        """What the snapshots depend on, beside the data."""
        return round(1 / h), self.tau, self._order

    def snapshots(self, h: float) -> Snapshots:
        def take() -> Snapshots:
            space = self.memory.space(h)
            project = self.memory.projection(space, self.measurements.points)
            return take_snapshots(self.measurements, space, project, self.tau, self._order)

        return self.memory.kept(self.key(h), take)

    @property
    def parameters(self) -> dict[str, float]:
        found = {"tau": self.tau, "noise_estimate": self._noise_estimate}
        return {name: value for name, value in found.items() if value is not None}


def _fullest_frames(measurements: Measurements) -> list[Array]:
    frames = []
    for observation in measurements.observations:
        counts = np.isfinite(observation.values).sum(axis=1)
        frames.append(observation.values[np.flatnonzero(counts == counts.max())[-1]])
    return frames


def noise_deviations(measurements: Measurements) -> tuple[float, float, float]:
    """The deviation of a single value in each observation, as far as it is not shared, and
    `NoiseMeter.sharing`."""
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
    """δ as the paper's experiments define it: the deviation over max|u|."""
    pairs = zip(deviations, measurements.observations, strict=True)
    peaks = [(size, np.nanmax(np.abs(each.values))) for size, each in pairs]
    return float(np.mean([size / peak for size, peak in peaks if peak]))
