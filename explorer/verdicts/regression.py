"""A fit as a linear regression y = J·δ + B·θ + ε with correlated noise, and its evidence.

    Σ = I + λ·ZKZᵀ,    Kᵢⱼ = exp(-|tᵢ - tⱼ|/τ) within a series, and 0 between two.

Z gives each reading its node of the process. K⁻¹ is tridiagonal and ZᵀZ diagonal, so by Woodbury's
identity all that follows costs O(n), however uneven the times.

y is reading minus model, δ the error of the unknowns in posterior standard deviations, and B·θ any
flaw. So least squares errs by Jᵀ(B·θ + ε).

The unknowns and the white noise's variance s² are integrated out. A flaw is θ ~ N(0, g·s²·I), at
each of a few sizes g.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.special import log_ndtr

from explorer.forward.model import Jacobian
from explorer.joint.laplace import Laplace
from explorer.support.arrays import Array, Sparse, dense
from explorer.support.caching import lazy
from explorer.survey.readings import distinct_rows
from explorer.verdicts import thresholds
from explorer.verdicts.examination import Examination, Part


class Process:
    """A random course in time or along an axis, which all readings of one `series` share.

    Each reading has its time on the `clock`, and takes the process up by its `loading`.
    """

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
        """Yields its kernels, from a memory as long as the record down to none."""
        steps = self.gaps[np.isfinite(self.gaps)]
        if len(steps):
            memory = self._span
            while memory > max(np.median(steps) / 2, 1e-5 * self._span):
                yield Kernel(self, memory)
                memory /= thresholds.NOISE_GRID
        if np.ptp(self.counts) > 1e-9 or self.counts[0] > 1.5:  # else that would be white noise
            yield Kernel(self, 0.0)


class Kernel:
    """The correlation matrix K of an Ornstein-Uhlenbeck process with the memory τ.

    It is held as its inverse, which is tridiagonal.
    """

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
        """Returns K·values."""
        return _solved(*_factors(self.diagonal, self.beside), values)

    @lazy
    def sharing(self) -> float:
        """The number of readings with which one shares the process, on average."""
        totals = self.process.totals
        return float(totals @ self.times(totals)) / self.process.size

    def noises(self) -> Iterator["CorrelatedNoise"]:
        """Yields ever stronger noise, from one that doubles the variance of a long mean."""
        for step in range(thresholds.NOISE_STRENGTHS):
            yield CorrelatedNoise(self, thresholds.NOISE_GRID**step / self.sharing)


class CorrelatedNoise:
    """The covariance Σ = I + λ·ZKZᵀ for λ = `ratio`, in units of the white noise's variance."""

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
        """Returns XᵀX - XᵀΣ⁻¹X, the information that the correlation takes away, from ZᵀX."""
        return gathered.T @ _solved(*self._factors, gathered)

    def added(self, columns: Array) -> Array:
        """Returns XᵀΣX - XᵀX, the variance that the correlation adds."""
        gathered = self._process.gather @ columns
        return self.ratio * gathered.T @ self.kernel.times(gathered)

    @property
    def sample_size(self) -> float:
        """Satterthwaite's (tr Σ)²/tr Σ²: how many independent values show the noise's size."""
        counts = self._process.counts
        squared = counts @ Kernel(self._process, self.kernel.memory / 2).times(counts)
        of_white = self._process.size * (1 + 2 * self.ratio)
        return float(self.trace**2 / (of_white + self.ratio**2 * squared))


def _factors(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    """Factorises a symmetric tridiagonal matrix as LDLᵀ. LAPACK refuses one of size 1."""
    return lapack.dpttrf(diagonal, beside)[:2] if len(beside) else (diagonal, beside)


def _solved(diagonal: Array, beside: Array, right: Array) -> Array:
    return lapack.dpttrs(diagonal, beside, right)[0] if len(beside) else right / diagonal[0]


class _Rows:
    """One experiment's readings, weighted, and in a very long record averaged in short runs."""

    def __init__(self, part: Part, weight: float, run: int, stretches: int) -> None:
        misfit = part.misfit
        count = len(misfit.values)
        # By place, so that the order of the sensors does not matter.
        rank = np.lexsort(part.points.T).argsort()
        order = np.lexsort((misfit.values, misfit.frame, rank[misfit.sensor]))
        row = np.empty(count, np.intp)
        row[order] = np.arange(count) // run
        weights = np.sqrt(weight * misfit.precision)
        shares = weights / np.sqrt(np.bincount(row))[row]
        self._average = sparse.csr_array((shares, (row, np.arange(count))))
        firsts = order[::run]
        self.sensor = misfit.sensor[firsts]
        self.rank = rank[self.sensor]
        self.points = part.points[self.sensor]
        self.times = part.times[misfit.frame[firsts]]
        self._count = count
        self._from_ends: list[tuple[slice, Sparse, Array]] = []
        noises = [
            self._add_end(part, number, weight, stretches) for number in range(len(part.ends))
        ]
        self._modes = np.zeros((len(firsts), 0))
        self._gains = np.zeros(0)
        if noises:
            passed_on = np.hstack(noises)
            squares, axes = np.linalg.eigh(passed_on.T @ passed_on)
            is_seen = squares > thresholds.FAINTEST_PASSED_ON
            self._modes = passed_on @ (axes[:, is_seen] / np.sqrt(squares[is_seen]))
            self._gains = np.sqrt(1 + squares[is_seen])

    def _add_end(self, part: Part, number: int, weight: float, stretches: int) -> Array:
        """Returns the matrix from unit noise in each stretch of one measured end to the rows."""
        end = part.ends[number]
        site = part.assembly.site
        first = self._count + sum(len(each.readings) for each in part.ends[:number])
        edges, average = end.stretches(stretches)
        transfer = end.transfer(edges, self.sensor, self.times + site.experiment.start)
        transfer *= self._average.sum(axis=1)[:, None]
        self._from_ends.append((slice(first, first + len(end.readings)), average, transfer))
        std = site.readings.std
        variances = np.ones(len(end.readings)) if std is None else std[end.readings] ** 2
        return transfer * np.sqrt(average**2 @ variances / weight)

    def of(self, columns: Array | Sparse) -> Array:
        """Weighs and averages columns that have all of its design rows, or its fitted readings
        alone."""
        rows = dense(self._average @ columns[: self._count])
        for spots, average, transfer in self._from_ends if columns.shape[0] > self._count else ():
            rows -= transfer @ dense(average @ columns[spots])
        return rows

    def coloured(self, rows: Array, power: int) -> Array:
        """Multiplies by that power of the root of I + TTᵀ, for the noise T·η that the ends pass
        on."""
        return rows + self._modes * (self._gains**power - 1) @ (self._modes.T @ rows)


class Regression:
    """The linearised fit: its weighted residuals `y` and its `jacobian` J.

    J is taken along the directions in `basis`, each of which is one posterior standard deviation
    long.
    """

    def __init__(self, examination: Examination, errors: Sequence[list[Array]]) -> None:
        """`errors` are those of the model that are known, and are taken off the residuals."""
        self._examination = examination
        state = examination.state
        parts = examination.parts
        count = int(state.model.counts.sum())
        unknowns = max(state.model.coarse.size, 1)
        most = min(thresholds.MOST_ROWS, thresholds.WORK_OF_A_GRAM_MATRIX // unknowns**2)
        run = int(np.ceil(count / max(most, 8 * unknowns)))
        stretches = int(np.clip(thresholds.ENTRIES_OF_AN_END * run / count, 20, 300))
        pairs = zip(parts, state.noise.weights, strict=True)
        self._rows = [_Rows(part, weight, run, stretches) for part, weight in pairs]
        self._part_ends = np.cumsum([len(each.design_rows) for each in parts])
        self._row_ends = np.cumsum([len(each.sensor) for each in self._rows])
        self.size = int(self._row_ends[-1])

        self.basis, self.prior_precision = _informed_directions(state.laplace)
        jacobian = Jacobian(state.model, state.prediction)
        changes = [self._of_readings(jacobian.jvp(state.laplace.lifted(v))) for v in self.basis.T]
        self.jacobian = np.reshape(changes, (-1, self.size)).T
        self.white_jacobian = self.whitened(self.jacobian)
        self._gram = self.white_jacobian.T @ self.white_jacobian
        self.precision = self._gram + np.diag(self.prior_precision)
        self.passing = self._coloured(self.jacobian, 1)  # least squares errs by its transpose on ε
        self._known_errors = sum((self._of_readings(each) for each in errors), np.zeros(self.size))
        self.known_bias = self.jacobian.T @ self._known_errors
        self.y = self.left_by(state.prediction.residuals)
        self.freedom = max(self.size - np.vdot(self.jacobian, self.jacobian), 1.0)
        noise = state.noise
        self.least_variance = float((noise.least_variances * noise.weights).min())
        self.is_calibrated = all(each.misfit.is_calibrated for each in parts)
        squares = [each.misfit.signal * each.misfit.precision.sum() for each in parts]
        self.signal = float(np.sqrt(noise.weights @ squares))

    def _of_readings(self, by_experiment: Sequence[Array]) -> Array:
        pairs = zip(self._rows, by_experiment, strict=True)
        return np.concatenate([rows.of(each) for rows, each in pairs])

    def left_by(self, residuals: Sequence[Array]) -> Array:
        """Returns y for a fit with these residuals."""
        return -self.whitened(self._of_readings(residuals) + self._known_errors)

    def rows_of(self, columns: Array | Sparse) -> Array:
        """Weighs the columns of a flaw. A flaw at an end reaches the fit through the model."""
        starts = np.append(0, self._part_ends)
        every = zip(self._rows, starts, self._part_ends, strict=False)
        return np.concatenate([rows.of(columns[first:last]) for rows, first, last in every])

    def _coloured(self, rows: Array, power: int) -> Array:
        pairs = zip(self._rows, np.split(rows, self._row_ends[:-1]), strict=True)
        return np.concatenate([own.coloured(each, power) for own, each in pairs])

    def whitened(self, rows: Array) -> Array:
        """Takes off the correlation that measured ends bring."""
        return self._coloured(rows, -1)

    def processes(self) -> Iterator[Process]:
        """Yields the ways in which the noise may be other than white."""
        experiment = np.repeat(np.arange(len(self._rows)), np.diff(self._row_ends, prepend=0))
        rank, times, points = (
            np.concatenate([getattr(each, name) for each in self._rows])
            for name in ("rank", "times", "points")
        )
        sensor = experiment * (rank.max() + 1) + rank
        if times.any():
            yield Process(sensor, times)  # each sensor wanders
            if len(np.unique(sensor)) > len(self._rows):
                yield Process(experiment, times)  # they all wander together
            if np.median(times[times > 0]) < times.max() / 4:  # a record that spans decades
                yield Process(sensor, np.log(times + times[times > 0].min()))
        if self._examination.survey.steady:
            yield from (Process(experiment, along) for along in points.T if np.ptp(along))
        rise = self._examination.rise
        parts = zip(self._examination.parts, np.split(rise, self._part_ends[:-1]), strict=True)
        sizes = np.abs(self._of_readings([own[: len(part.misfit.values)] for part, own in parts]))
        if np.mean(sizes**2):  # it grows with the signal
            yield Process(np.arange(self.size), np.zeros(self.size), sizes)

    def log_likelihood(self, squares: Array) -> Array:
        """Returns the log likelihood of a sum of squares, at the best s² that is allowed."""
        squares = np.maximum(squares, 0)
        variance = np.maximum(squares / self.freedom, self.least_variance)
        return -(self.freedom * np.log(variance) + squares / variance) / 2

    def projected(self, gram: Array) -> tuple[Array, float]:
        """Takes the unknowns out of the Gram matrix of J and some further columns.

        It returns the Gram matrix of what J leaves of those columns, which is a Schur complement;
        and log √det JᵀJ.
        """
        count = len(self.prior_precision)
        if not count:
            return gram, 0.0
        own = gram[:count, :count] + np.diag(self.prior_precision)
        factor, failed = lapack.dpotrf(own, lower=True)
        if failed:  # noise so strong that rounding has taken over
            return gram[count:, count:], np.inf
        half = lapack.dtrtrs(factor, gram[:count, count:], lower=True)[0]
        return gram[count:, count:] - half.T @ half, float(np.log(np.diagonal(factor)).sum())

    def left_of(self, noise: CorrelatedNoise) -> float:
        """Returns the sum of squares that least squares leaves of this noise, on average."""
        covariance = self._gram + noise.added(self.white_jacobian)
        absorbed = np.trace(np.linalg.solve(self.precision, covariance))
        return max(float(noise.trace - absorbed), 1.0)


def _informed_directions(laplace: Laplace) -> tuple[Array, Array]:
    """Returns directions V with VᵀHV = I, and the prior's share of the precision in each.

    Those that only a prior decides are left out.
    """
    root = laplace.root
    shares, axes = np.linalg.eigh(root.T @ laplace.of_priors() @ root)
    is_informed = shares < 1 - thresholds.LEAST_INFORMED
    return root @ axes[:, is_informed], np.maximum(shares[is_informed], 1e-12)


def log_mean(logarithms: Array) -> Array:
    """Returns the logarithm of the mean of exp(logarithms), along the last axis."""
    return np.logaddexp.reduce(logarithms, axis=-1) - np.log(logarithms.shape[-1])


@dataclass(frozen=True, eq=False)
class Evidence:
    """The `log` of the marginal likelihood, with some flaws allowed for.

    The Gram matrix has the columns of all flaws, and last y.
    """

    regression: Regression
    gram: Array
    log: float

    def tried(self, columns: Array, sizes: Array, is_positive: Array) -> tuple[Array, Array]:
        """Returns each further flaw's log Bayes factor, and its likeliest g.

        The arguments have a row for each flaw, all with equally many `columns`. `sizes` are
        standard deviations of θ.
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
        gains = regression.log_likelihood(after) - regression.log_likelihood(before)
        gains -= np.log1p(ratios[:, :, None] * strengths).sum(axis=2) / 2
        if is_positive.any():
            noise = np.maximum(after / regression.freedom, regression.least_variance)
            scores = pulls[:, :, 0] / np.sqrt(precisions[:, :, 0] * noise)
            gains[is_positive] += np.log(2) + log_ndtr(scores[is_positive])
        return log_mean(gains), ratios[np.arange(len(gains)), gains.argmax(axis=1)]

    def allowing(self, columns: slice, ratio: float, gain: float) -> "Evidence":
        """Returns the evidence with one more flaw, whose g is `ratio`, integrated out."""
        own = self.gram[columns, columns]
        rows = self.gram[columns]
        gram = self.gram - rows.T @ np.linalg.solve(own + np.eye(len(own)) / ratio, rows)
        return replace(self, gram=gram, log=self.log + gain)
