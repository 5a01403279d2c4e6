"""Correlated noise: white noise plus an Ornstein-Uhlenbeck process, with its exact likelihood.

    Σ = I + λ·ZKZᵀ,    Kᵢⱼ = exp(-|tᵢ - tⱼ|/τ) within a series, and 0 between two.

Z gives each reading its node of the process. K⁻¹ is tridiagonal and ZᵀZ diagonal, so by Woodbury's
identity all that follows costs O(n), however uneven the times.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from explorer.inference import thresholds
from explorer.model.readings import distinct_rows
from explorer.support.arrays import Array
from explorer.support.lazy import lazy


class Process:
    """Readings of one `series` share it. Each has its time on the `clock`, and a `loading`."""

    def __init__(self, series: Array, clock: Array, loading: Array | float = 1.0) -> None:
        order = np.lexsort((clock, series))
        firsts, node = distinct_rows(np.column_stack([series, clock])[order])
        nodes = order[firsts]
        self.gaps = np.where(np.diff(series[nodes]) == 0, np.diff(clock[nodes]), np.inf)
        loadings = np.broadcast_to(loading, len(clock))[order]
        loadings = loadings / np.sqrt(np.mean(loadings**2))
        self.gather = sparse.csr_array((loadings, (node, order)), shape=(len(nodes), len(clock)))
        self.counts = np.bincount(node, loadings**2)
        self.totals = np.bincount(node, loadings)
        self.size = len(clock)
        self._span = float(np.ptp(clock))

    def kernels(self) -> Iterator["Kernel"]:
        """From a memory as long as the record, down to none."""
        steps = self.gaps[np.isfinite(self.gaps)]
        if len(steps):
            memory = self._span
            while memory > max(np.median(steps) / 2, 1e-5 * self._span):
                yield Kernel(self, memory)
                memory /= thresholds.NOISE_GRID
        if np.ptp(self.counts) > 1e-9 or self.counts[0] > 1.5:  # else that would be white noise
            yield Kernel(self, 0.0)


class Kernel:
    """K, for one memory τ."""

    def __init__(self, process: Process, memory: float) -> None:
        self.process = process
        self.memory = memory
        steps = np.maximum(process.gaps / memory, 1e-9) if memory else process.gaps + np.inf
        kept = np.exp(-steps)
        fresh = -np.expm1(-2 * steps)
        self.diagonal = np.append(1, 1 / fresh) + np.append(kept**2 / fresh, 0)  # of K⁻¹
        self.beside = -kept / fresh
        self.log_determinant = float(np.log(fresh).sum())

    def times(self, values: Array) -> Array:
        return _solved(*_factors(self.diagonal, self.beside), values)

    @lazy
    def sharing(self) -> float:
        """With how many readings one shares the process, on average."""
        totals = self.process.totals
        return float(totals @ self.times(totals)) / self.process.size

    def noises(self) -> Iterator["CorrelatedNoise"]:
        """From one that doubles the variance of a long mean, upwards."""
        for step in range(thresholds.NOISE_STRENGTHS):
            yield CorrelatedNoise(self, thresholds.NOISE_GRID**step / self.sharing)


class CorrelatedNoise:
    """Σ, for one kernel and one λ, in units of the white noise's variance."""

    def __init__(self, kernel: Kernel, ratio: float) -> None:
        self.kernel = kernel
        self.ratio = ratio
        self._process = kernel.process
        diagonal = kernel.diagonal / ratio + self._process.counts
        self._factors = _factors(diagonal, kernel.beside / ratio)
        of_nodes = np.log(ratio * self._factors[0]).sum()
        self.log_determinant = float(of_nodes + kernel.log_determinant)
        self.trace = self._process.size * (1 + ratio)

    def lost(self, gathered: Array) -> Array:
        """XᵀX - XᵀΣ⁻¹X, from ZᵀX."""
        return gathered.T @ _solved(*self._factors, gathered)

    def added(self, columns: Array) -> Array:
        """XᵀΣX - XᵀX."""
        gathered = self._process.gather @ columns
        return self.ratio * gathered.T @ self.kernel.times(gathered)

    @property
    def sample_size(self) -> float:
        """Satterthwaite's (tr Σ)²/tr Σ²: how many independent values show its size."""
        counts = self._process.counts
        squared = counts @ Kernel(self._process, self.kernel.memory / 2).times(counts)
        of_white = self._process.size * (1 + 2 * self.ratio)
        return float(self.trace**2 / (of_white + self.ratio**2 * squared))


def _factors(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    return lapack.dpttrf(diagonal, beside)[:2] if len(beside) else (diagonal, beside)


def _solved(diagonal: Array, beside: Array, right: Array) -> Array:
    return lapack.dpttrs(diagonal, beside, right)[0] if len(beside) else right / diagonal[0]
