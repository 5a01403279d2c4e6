"""The marginal likelihood of a regression, for one model of the noise and some flaws.

The unknowns and the white noise's variance s² are integrated out. A flaw is θ ~ N(0, g·s²·I), at
each of a few sizes g.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_ndtr

from explorer.assessment.regression import Regression
from explorer.inference.correlation import CorrelatedNoise
from explorer.support.arrays import Array


def log_mean(logarithms: Array) -> Array:
    """Along the last axis."""
    return np.logaddexp.reduce(logarithms, axis=-1) - np.log(logarithms.shape[-1])


def log_likelihood(regression: Regression, squares: Array) -> Array:
    """Of a sum of squares, at the best s² that is allowed."""
    squares = np.maximum(squares, 0)
    variance = np.maximum(squares / regression.freedom, regression.least_variance)
    return -(regression.freedom * np.log(variance) + squares / variance) / 2


def projected(regression: Regression, gram: Array) -> tuple[Array, float]:
    """From the Gram matrix of J and further columns: that of those beside J; and log √det JᵀJ."""
    count = len(regression.prior_precision)
    if not count:
        return gram, 0.0
    own = gram[:count, :count] + np.diag(regression.prior_precision)
    factor, failed = lapack.dpotrf(own, lower=True)
    if failed:  # noise so strong that rounding has taken over
        return gram[count:, count:], np.inf
    half = lapack.dtrtrs(factor, gram[:count, count:], lower=True)[0]
    return gram[count:, count:] - half.T @ half, float(np.log(np.diagonal(factor)).sum())


def left_of(regression: Regression, noise: CorrelatedNoise) -> float:
    """The sum of squares that least squares leaves of this noise, on average."""
    jacobian = regression.white_jacobian
    gram = jacobian.T @ jacobian
    precision = gram + np.diag(regression.prior_precision)
    absorbed = np.trace(np.linalg.solve(precision, gram + noise.added(jacobian)))
    return max(float(noise.trace - absorbed), 1.0)


@dataclass(frozen=True, eq=False)
class Evidence:
    """With some flaws allowed for. The Gram matrix has the columns of all flaws, and last y."""

    regression: Regression
    gram: Array
    log: float

    def tried(self, columns: Array, sizes: Array, is_positive: Array) -> tuple[Array, Array]:
        """Each further flaw's log Bayes factor, and its likeliest g.

        The arguments have a row for each flaw, all with equally many `columns`. `sizes` are
        deviations of θ.
        """
        regression = self.regression
        strengths, axes = np.linalg.eigh(self.gram[columns[:, :, None], columns[:, None]])
        # From here on, the axes are the flaws, their sizes and their columns.
        strengths = np.maximum(strengths, 0)[:, None]
        pulls = self.gram[-1, columns][:, None] @ axes
        before = self.gram[-1, -1]
        variance = before / regression.freedom
        if (spare := regression.freedom - columns.shape[1]) >= 2:
            faint_prior = variance / 1e4 / sizes.max(axis=1)[:, None, None] ** 2
            variance = (before - np.sum(pulls**2 / (strengths + faint_prior), axis=2)) / spare
        ratios = sizes**2 / np.maximum(variance, regression.least_variance)
        precisions = strengths + 1 / ratios[:, :, None]
        after = before - (pulls**2 / precisions).sum(axis=2)
        gains = log_likelihood(regression, after) - log_likelihood(regression, before)
        gains -= np.log1p(ratios[:, :, None] * strengths).sum(axis=2) / 2
        if is_positive.any():
            noise = np.maximum(after / regression.freedom, regression.least_variance)
            scores = pulls[:, :, 0] / np.sqrt(precisions[:, :, 0] * noise)
            gains[is_positive] += np.log(2) + log_ndtr(scores[is_positive])
        return log_mean(gains), ratios[np.arange(len(gains)), gains.argmax(axis=1)]

    def allowing(self, columns: slice, ratio: float, gain: float) -> "Evidence":
        own = self.gram[columns, columns]
        rows = self.gram[columns]
        gram = self.gram - rows.T @ np.linalg.solve(own + np.eye(len(own)) / ratio, rows)
        return replace(self, gram=gram, log=self.log + gain)
