"""What the residuals say beyond their size: whether neighbours in space or time agree."""

import numpy as np
from scipy import fft

from explorer.arrays import Array
from explorer.fem.domains import Domain
from explorer.methods.joint.misfit import Misfit
from explorer.model.simulation import State

SIGNIFICANT = 5.0  # standard deviations


def rms(by_experiment: list[Array]) -> float:
    return float(np.sqrt(np.mean(np.concatenate(by_experiment) ** 2)))


def _standardized(misfit: Misfit, residuals: Array) -> Array:
    weighted = residuals * np.sqrt(misfit.precision)
    return weighted / max(np.sqrt(np.mean(weighted**2)), 1e-300)


def _agreement(bins: Array, standard: Array) -> tuple[float, float]:
    """The variance of sums over bins, against that of noise; and its excess in deviations."""
    counts = np.bincount(bins)
    squares = np.bincount(bins, standard)[counts > 0] ** 2 / counts[counts > 0]
    return float(squares.mean()), float((squares.mean() - 1) * np.sqrt(len(squares) / 2))


def pattern_in_space(domain: Domain, misfit: Misfit, residuals: Array) -> tuple[float, float]:
    """`_agreement` among neighbouring sensors, at the scale at which it is the more significant."""
    points = misfit.assembly.site.experiment.readings.points
    scaled, standard = (points - domain.lower) / domain.extent, _standardized(misfit, residuals)
    found = []
    for per_bin in (6, 60):
        across = max(int((len(scaled) / per_bin) ** (1 / domain.dimension)), 2)
        across = min(across, {1: 200, 2: 24 if per_bin > 6 else 60, 3: 20}[domain.dimension])
        cells = np.clip(scaled * across, 0, across - 1).astype(np.intp)
        bins = cells @ across ** np.arange(domain.dimension)
        found.append(_agreement(bins[misfit.sensor], standard))
    return max(found, key=lambda each: each[1])


def _correlation_time(series: Array) -> float:
    """1 + 2Σρ, summed for as long as pairs of lags stay positive (Geyer); 1 if it may be chance."""
    count = len(series)
    if count < 8 or not series.any():
        return 1.0
    length = fft.next_fast_len(2 * count, real=True)
    covariances = fft.irfft(np.abs(fft.rfft(series, length)) ** 2, length)[:count]
    correlations = covariances / covariances[0]
    pairs = correlations[: count // 2 * 2].reshape(-1, 2).sum(axis=1)
    lags = 2 * int(np.argmax(np.append(pairs, -1) <= 0))
    excess = correlations[1:lags].sum()
    return float(1 + 2 * excess) if excess > 3 * np.sqrt(lags / count) else 1.0


def redundancy_in_time(misfit: Misfit, residuals: Array) -> float:
    """How many readings are worth one, as each sensor drifts or as all drift together."""
    if misfit.assembly.site.experiment.steady:
        return 1.0
    standard = _standardized(misfit, residuals)
    alone = _correlation_time(standard[np.lexsort((misfit.frame, misfit.sensor))])
    together, excess = _agreement(misfit.frame, standard)
    sums = np.bincount(misfit.frame, standard)
    return max(alone, together * _correlation_time(sums) if excess > SIGNIFICANT else 1.0)


def redundancy(misfit: Misfit, residuals: Array, in_space: tuple[float, float]) -> float:
    together, excess = in_space
    return max(redundancy_in_time(misfit, residuals), together if excess > SIGNIFICANT else 1.0)


def scatter(misfit: Misfit, residuals: Array) -> float | None:
    """The noise that is new in each reading, from the steps between a sensor's residuals."""
    order = np.lexsort((misfit.frame, misfit.sensor))
    steps = np.diff(residuals[order])[np.diff(misfit.sensor[order]) == 0]
    return float(np.sqrt(np.mean(steps**2) / 2)) if len(steps) >= 8 else None


def pooled(estimates: Array, variances: Array) -> Array:
    """Each experiment's estimate, drawn towards the others' as far as chance explains their gaps.

    Otherwise the experiment that happens to fit best would decide for all.
    """
    mean = np.average(estimates, weights=1 / variances)
    freedom, spread = len(estimates) - 1, np.sum((estimates - mean) ** 2 / variances)
    excess = max(spread - freedom - 3 * np.sqrt(2 * freedom), 0.0)
    between = excess / np.sum(1 / variances)
    return mean + (estimates - mean) * between / (between + variances)


def redundancy_from_ends(misfit: Misfit, state: State) -> float:
    """A measured end passes its noise on to all sensors at once, unseen in their residuals.

    That adds at most the sum of the squared gains with which the end's changes reach them.
    """
    assembly, total = misfit.assembly, 1.0
    for number, signal in enumerate(assembly.signals):
        if signal.is_noisy and (own := np.var(signal.values[:, 0]) * len(signal.values)):
            weights = assembly.courses.of_changes[:, :, number]
            caused = misfit.at_readings((weights @ state.changes[:, number]).real)
            counts = np.maximum(np.bincount(misfit.sensor), 1)
            means = np.bincount(misfit.sensor, caused) / counts
            # A sample that stands for a long stretch of time passes on more of its noise.
            stretches = np.gradient(signal.knots)
            unevenness = np.mean(stretches**2) / np.mean(stretches) ** 2
            total += min(unevenness, 3) * np.sum((caused - means[misfit.sensor]) ** 2) / own
    return float(total)
