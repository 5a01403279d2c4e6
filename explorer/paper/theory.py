"""The paper's error theorems, and the positivity condition under which they bound D.

    q|∇w|² + Fw ≥ c·dist(x, ∂Ω)^β   for some c > 0 and β ≥ 0.

The theorems bound the error only when it is weighted by the left side. So they say nothing where
that vanishes, and a larger β gives a slower rate. The bounds here lack the theorems' unknown
constant.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.support.arrays import Array

# The field counts as vanished below this fraction of its mean, scaled by (dist/largest dist)²:
# β = 2 is what the theory guarantees for good sources, and what corners allow.
THRESHOLD = 0.02
_SMOOTHING_LENGTH = 0.025  # of the longest side; it averages the noise in F away
_BANDS = 12


@dataclass(frozen=True)
class Assumption:
    """One of the simpler assumptions, with the smallest value that was found."""

    statement: str
    holds: bool
    least: float


@dataclass(frozen=True, eq=False)
class Positivity:
    """Whether the condition holds, with its constants and what a plot of it needs."""

    holds: bool | None  # None where it does not apply
    beta: float | None  # None where the condition fails, and no c > 0 exists
    c: float | None
    verdict: str
    conditions: tuple[Assumption, ...]
    field: DiscreteField | None = None
    margin: DiscreteField | None = None  # the field over its threshold; it fails below one
    distances: Array | None = None
    envelope: Array | None = None  # the smallest value in each band of distance
    failure: str = ""  # where and why it fails, in words that can follow "fails"


def assess(domain: Domain, fields: Mapping[str, DiscreteField]) -> Positivity:
    """Evaluates the condition for a recovery or for the truth.

    `fields` holds q, F, z1 and w_fit on one mesh, and zeta_fit and source_gap on another. The
    exponent β is the slope of the left side's lower envelope against the distance, on logarithmic
    axes.
    """
    if "q" not in fields:
        return Positivity(None, None, None, "It is about the paper's pair, not about surveys.", ())
    conditions = _conditions(fields)
    if "w_fit" not in fields:
        verdict = "Not defined: u1 is not positive, so the two-step theory says nothing here."
        return Positivity(None, None, None, verdict, conditions)
    space, w = _space(fields["q"]), fields["w_fit"].weights
    flux = (space.cell_average @ fields["q"].weights) * (space.gradient(w) ** 2).sum(axis=1)
    values = space.to_nodes(flux) + _smoothed(space, fields["F"].weights) * w
    distance = np.maximum(domain.distance(space.points), 0)
    mean = max(float(np.average(np.abs(values), weights=space.node_volumes)), 1e-300)
    # Boundary nodes are left out: the condition asks nothing at distance zero.
    inside = space.interior & (distance > 0)
    threshold = THRESHOLD * mean * (distance / distance.max()) ** 2
    margin = np.where(inside, values / np.maximum(threshold, 1e-300), 1 / THRESHOLD)
    failing = float(np.average(margin < 1, weights=space.node_volumes))
    distances, envelope = _lower_envelope(distance[inside], values[inside])

    beta = c = None
    failure = ""
    if failing == 0:
        slope = np.polyfit(np.log(distances), np.log(envelope), 1)[0] if len(distances) > 1 else 0
        beta = float(max(slope, 0.0))
        c = float((values[inside] / distance[inside] ** beta).min())
        verdict = "Holds. That is a hypothesis of the paper's theorem, and no check of the result."
    else:
        failure = (
            f"on {max(100 * failing, 1):.0f} % of the domain. The field is negative or "
            "nearly zero there, so the paper's theorem does not apply."
        )
        verdict = f"Fails {failure}"
    return Positivity(
        failing == 0,
        beta,
        c,
        verdict,
        conditions,
        DiscreteField(space, values),
        DiscreteField(space, margin),
        distances,
        envelope,
        failure,
    )


def _space(function: DiscreteField) -> Space:
    assert isinstance(function.basis, Space)
    return function.basis


def _smoothed(space: Space, values: Array) -> Array:
    """Averages over a length that does not depend on the mesh."""
    for _ in range(int(np.ceil(4 * (_SMOOTHING_LENGTH / space.h) ** 2))):
        values = space.mass @ values / space.node_volumes
    return values


def _lower_envelope(distance: Array, values: Array) -> tuple[Array, Array]:
    """Picks the lowest point in each of some bands of distance, evenly spaced on a log scale."""
    nearest = max(distance.min(), distance.max() / 30)
    edges = np.geomspace(nearest, distance.max() * (1 + 1e-6), _BANDS + 1) * (1 - 1e-9)
    bands = np.searchsorted(edges, distance)
    members = [np.flatnonzero(bands == band) for band in range(1, _BANDS + 1)]
    lowest = [each[values[each].argmin()] for each in members if len(each)]
    return distance[lowest], values[lowest]


def _conditions(fields: Mapping[str, DiscreteField]) -> tuple[Assumption, ...]:
    space = _space(fields["zeta_fit"])
    inside = space.interior
    gap = _smoothed(space, fields["source_gap"].weights)[inside]
    least = {
        "z1 > 0": (float(fields["z1"].weights.min()), 0.0),
        "f2 − f1 ≥ c > 0": (float(gap.min()), 1e-3 * float(np.abs(gap).mean())),
        "ζ > 0": (float(fields["zeta_fit"].weights[inside].min()), 0.0),
    }
    return tuple(Assumption(name, value > floor, value) for name, (value, floor) in least.items())


def source_error(noise: float, tau: float | None, order: int) -> float:
    """Returns τᵏ + δ/τ, the error of the difference quotient in time, or zero for steady data."""
    return 0.0 if tau is None else tau**order + noise / tau


def diffusion_bound(h: float, alpha: float, noise: float, in_time: float) -> float:
    """Returns the bound of Theorems 3.1 and 4.3 on ∫ ((q† - q)/q†)² (q†|∇w†|² + Fw†).

    A dagger marks the truth, and `in_time` is the `source_error`.
    """
    eta = h**2 + noise + in_time + np.sqrt(alpha)
    roughness = eta / np.sqrt(alpha)
    return float((h * roughness + min(h + eta / h, 1)) * roughness + noise + in_time)


def potential_bound(H: float, alpha: float, noise: float, in_time: float, epsilon: float) -> float:
    """Returns the bound of Theorems 3.2 and 4.4 on ‖(σ† - σ)ζ†‖. `epsilon` is ‖D* - D†‖."""
    eta = H**2 + epsilon + (in_time**2 if in_time else noise) + np.sqrt(alpha)
    roughness = eta / np.sqrt(alpha)
    tail = np.sqrt(roughness * (min(H + eta / H, 1) + epsilon))
    return float(H * roughness + eta + in_time + tail)
