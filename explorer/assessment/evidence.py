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


def log_mean(logarithms: Array) -> float:
    top = logarithms.max()
    return float(top + np.log(np.exp(logarithms - top).mean()))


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

    def tried(self, columns: slice, sizes: Array, is_positive: bool) -> tuple[float, float]:
        """A further flaw's log Bayes factor, and its likeliest g. `sizes` are deviations of θ."""
        regression = self.regression
        own = self.gram[columns, columns]
        strengths, axes = np.linalg.eigh(own) if len(own) > 1 else (own[0], np.ones((1, 1)))
        strengths = np.maximum(strengths, 0)
        pulls = self.gram[-1, columns] @ axes
        before = self.gram[-1, -1]
        spare = regression.freedom - len(own)
        variance = before / regression.freedom
        if spare >= 2:
            variance = (
                before - np.sum(pulls**2 / (strengths + sizes.max() ** -2 * variance / 1e4))
            ) / spare
        ratios = sizes**2 / max(variance, regression.least_variance)
        precisions = strengths + 1 / ratios[:, None]
        after = before - (pulls**2 / precisions).sum(axis=1)
        gains = log_likelihood(regression, after) - log_likelihood(regression, before)
        gains -= np.log1p(ratios[:, None] * strengths).sum(axis=1) / 2
        if is_positive:
            noise = np.maximum(after / regression.freedom, regression.least_variance)
            gains += np.log(2) + log_ndtr(pulls[0] / np.sqrt(precisions[:, 0] * noise))
        return log_mean(gains), float(ratios[gains.argmax()])

    def allowing(self, columns: slice, ratio: float, gain: float) -> "Evidence":
        own = self.gram[columns, columns]
        rows = self.gram[columns]
        gram = self.gram - rows.T @ np.linalg.solve(own + np.eye(len(own)) / ratio, rows)
        return replace(self, gram=gram, log=self.log + gain)
