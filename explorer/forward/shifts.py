"""Time without time steps.

The coefficients do not depend on time, so M·v′ + A·v = a(t)·b with v(0) = 0 falls apart into
modes y′ + λy = a(t). For a few complex shifts sⱼ, least squares finds weights with

    y(t) ≈ Re Σ Wⱼ(t)/(λ + sⱼ)    for all λ ≥ 0 at once,

and hence v(t) ≈ Re Σ Wⱼ(t)·(A + sⱼM)⁻¹b whatever A and M are. So a handful of steady solves
serves every reading, and the weights outlast every change of the coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from hashlib import blake2b

import numpy as np

from explorer.support.arrays import Array
from explorer.support.caching import Cache
from explorer.survey.signals import Signal

_RATES_PER_DECADE = 16
_SHORTEST_LAG = 1e-7  # of the horizon; what happens faster is resolved less well
_SAMPLED_TIMES = 150
# Alternatives and moved wells ask for the same again. The capacity is in bytes.
_BASES = Cache(1e8, lambda basis: basis.table.nbytes + basis.of_changes.nbytes + 1e5)


@dataclass(frozen=True, eq=False)
class Weigher:
    """Computes the weights W of any signal, for some shifts that are already chosen."""

    rates: Array
    matrix: Array  # from the responses at those rates

    def __call__(self, signal: Signal, times: Array) -> Array:
        """Returns the weights with the shape (times, shifts)."""
        return (signal.responses(self.rates, times) @ self.matrix).view(complex)


@dataclass(frozen=True, eq=False)
class TemporalBasis:
    """A few functions of time, of which every u is a sum, and how the solves make up their shapes.

    u(times[i]) = Σ table[i, k]·(of_base[k]·base + Re Σ of_changes[k, j, n]·change[j, n]), where
    change[j, n] solves the system of shift j for what signal n drives.
    """

    shifts: Array
    table: Array
    of_base: Array
    of_changes: Array
    weigher: "Weigher | None" = None

    @classmethod
    def steady(cls) -> "TemporalBasis":
        """Returns the basis of a steady state: one constant function, and the shift zero."""
        return cls(np.zeros(1), np.ones((1, 1)), np.ones(1), np.ones((1, 1, 1)))


def temporal_basis_for(
    signals: Sequence[Signal], times: Array, digits: float, horizon: float, lag: float = 0.0
) -> TemporalBasis:
    """Returns as few functions of time as give so many digits, however many the times are."""
    inputs = _digests(times.tobytes(), *(each.key for each in signals))
    key = inputs, digits, horizon, lag, *(each.is_noisy for each in signals)
    return _BASES.get(key, lambda: _temporal_basis(signals, times, digits, horizon, lag))


def _digests(*parts: bytes) -> tuple[bytes, ...]:
    return tuple(blake2b(each, digest_size=16).digest() for each in parts)


def _temporal_basis(
    signals: Sequence[Signal], times: Array, digits: float, horizon: float, lag: float
) -> TemporalBasis:
    """Compresses the weights of all times by a truncated singular value decomposition."""
    shifts, weights, weigher = shifts_for(signals, times, digits, horizon, lag)
    # Each signal gets the same number of digits, whatever its units.
    units = np.array([signal.mean_size or 1.0 for signal in signals])
    flat = (weights / units).reshape(len(times), -1).view(float)
    # What each of the weights does to modes across the whole range of rates.
    rates = np.geomspace(0.1 / horizon, 10 * np.abs(shifts).max(), 4 * len(shifts))
    fractions = (rates + 1 / horizon) / (rates + shifts[:, None])
    effects = np.einsum("jpr,mn->jmpnr", _parts(fractions), np.eye(len(signals)))
    effects = effects.reshape(flat.shape[1], -1)
    triangle = np.linalg.qr(flat, mode="r")
    _, sizes, axes = np.linalg.svd(triangle @ effects, full_matrices=False)
    # A reading during a pulse dwarfs all later ones, which must keep their digits too.
    of_a_steady_drive = np.sqrt(len(times) * len(rates))
    kept = sizes > 10.0 ** -(digits + 1) * min(sizes[0], of_a_steady_drive)
    if len(times) <= kept.sum() + 1:
        return TemporalBasis(shifts, np.eye(len(times)), np.ones(len(times)), weights, weigher)
    table = flat @ (effects @ axes[kept].T / sizes[kept])
    mixtures = np.linalg.solve(table.T @ table, table.T @ flat)
    of_changes = np.vstack([np.zeros(flat.shape[1]), mixtures]).view(complex)
    return TemporalBasis(
        shifts,
        np.column_stack([np.ones(len(times)), table]),
        np.eye(len(of_changes))[0],
        of_changes.reshape(-1, *weights.shape[1:]) * units,
        weigher,
    )


def _as_read(signal: Signal, rates: Array, times: Array, lag: float) -> Array:
    """Returns the modes' responses through a sensor with lag·y′ + y = u, by partial fractions.

    A signal that such a sensor has read has its lag already.
    """
    if lag == 0 or signal.is_noisy:
        return signal.responses(rates, times)
    rates = np.where(np.abs(1 - rates * lag) < 1e-5, (1 + 1e-5) / lag, rates)
    responses = signal.responses(np.append(rates, 1 / lag), times)
    return (responses[:, :-1] - responses[:, -1:]) / (1 - rates * lag)


def _parts(fractions: Array) -> Array:
    """Returns the factors of a weight's real and imaginary part in Re(weight·fraction)."""
    return np.stack([fractions.real, -fractions.imag], axis=1)


def shifts_for(
    signals: Sequence[Signal], times: Array, digits: float, horizon: float, lag: float = 0.0
) -> tuple[Array, Array, Weigher]:
    """Returns as few shifts as give so many digits, their weights, and a `Weigher` for them.

    The weights have the shape (times, shifts, signals). `horizon` is at least the signals' span,
    and equal horizons give equal shifts.
    """
    lags = np.array([signal.lags(times)[1] for signal in signals])
    lags[lags == 0] = horizon
    fastest = 1 / max(lags.min(), _SHORTEST_LAG * horizon)
    decades = np.log10(1e5 * fastest * horizon)
    rates = np.geomspace(0.01 / horizon, 1e3 * fastest, int(_RATES_PER_DECADE * decades))
    rates = np.concatenate([[0], rates, rates[-1] * np.array([10, 1e3])])
    # This makes the fast modes count as much as the slow, though they answer more weakly.
    emphasis = rates + 1 / horizon
    responses = [_as_read(signal, rates, times, lag) * emphasis for signal in signals]

    samples = []
    for signal, each, own_lags in zip(signals, responses, lags, strict=True):
        spread = np.linspace(0, len(times) - 1, _SAMPLED_TIMES).astype(int)
        rows = each[np.union1d(spread, np.argsort(own_lags)[: _SAMPLED_TIMES // 5])]
        sizes = np.abs(rows).max(axis=1, keepdims=True)
        negligible = min(1e-4 * sizes.max(), 0.1 * signal.mean_size)
        samples.append(rows / np.maximum(sizes, negligible + 1e-300))
    sample = np.vstack(samples)

    # They lie on a hyperbola like the contours that invert the Laplace transform.
    along = 2.2 / digits * (np.arange(200) + 0.5)
    along = along[along < np.arcsinh(max(digits, 5) * max(fastest * horizon, 4))]
    contour = 3.5 / horizon * (0.7 + 1j * np.sinh(along) - (np.cosh(along) - 1) / 2)
    fractions = emphasis / (rates + contour[:, None])
    basis = _parts(fractions).reshape(-1, len(rates))
    count, rest = 0, sample
    for pair in np.linalg.qr(basis.T)[0].T.reshape(len(contour), 2, -1):
        count, rest = count + 1, rest - rest @ pair.T @ pair
        if np.abs(rest).max() < 10.0**-digits:
            break
    # The cut keeps the weights small, and with them the rounding of the solves.
    basis, cut = basis[: 2 * count], 10.0 ** -(digits + 3)
    inverse = np.linalg.pinv(basis, rcond=cut)

    @cache
    def sparing_slow_modes(decades: int) -> Array:
        """Returns the least-squares map for times at which the fast modes stand decades above the
        slow.

        That happens during a short pulse and just after it. The slow modes would drown in the error
        of an even fit.
        """
        importance = 1 / np.minimum(emphasis * horizon, 10.0**decades)
        norms = np.linalg.norm(basis * importance, axis=1)
        scaled = basis * importance / norms[:, None]
        return importance[:, None] * np.linalg.pinv(scaled, rcond=cut) / norms

    weights = np.empty((len(times), count, len(signals)), complex)
    for number, (signal, each) in enumerate(zip(signals, responses, strict=True)):
        own = each @ inverse
        peaks = np.maximum(each.max(axis=1), -each.min(axis=1)) / (signal.mean_size or 1.0)
        above = np.log10(np.maximum(peaks, 1)).astype(int)
        for size in np.unique(above[above > 0]):
            own[above == size] = each[above == size] @ sparing_slow_modes(size)
        weights[:, :, number] = own.view(complex)
    return contour[:count], weights, Weigher(rates, emphasis[:, None] * inverse)
