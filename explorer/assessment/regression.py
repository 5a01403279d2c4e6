"""A fit as a linear regression y = J·δ + B·θ + ε, in which the white noise has one variance.

y is reading minus model, δ the error of the unknowns in posterior standard deviations, and B·θ any
flaw. So least squares errs by Jᵀ(B·θ + ε).
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from explorer.assessment import thresholds
from explorer.assessment.examination import Examination, Part
from explorer.inference.correlation import Process
from explorer.model.jacobian import Jacobian
from explorer.support.arrays import Array, Sparse, dense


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
        """Gives the matrix from unit noise in each of its stretches to the rows."""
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
        """From its spots; or from its fitted readings alone."""
        rows = dense(self._average @ columns[: self._count])
        for spots, average, transfer in self._from_ends if columns.shape[0] > self._count else ():
            rows -= transfer @ dense(average @ columns[spots])
        return rows

    def coloured(self, rows: Array, power: int) -> Array:
        """Times that power of the root of I + TTᵀ, for the noise T·η that the ends pass on."""
        return rows + self._modes * (self._gains**power - 1) @ (self._modes.T @ rows)


class Regression:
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
        self._spot_ends = np.cumsum([len(each.spots) for each in parts])
        self._row_ends = np.cumsum([len(each.sensor) for each in self._rows])
        self.size = int(self._row_ends[-1])

        self.basis, self.prior_precision = _informed_directions(examination)
        jacobian = Jacobian(state.model, state.prediction)
        changes = [self._of_readings(jacobian.jvp(state.laplace.lifted(v))) for v in self.basis.T]
        self.jacobian = np.reshape(changes, (-1, self.size)).T
        self.white_jacobian = self.whitened(self.jacobian)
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
        """y, for a fit with these residuals."""
        return -self.whitened(self._of_readings(residuals) + self._known_errors)

    def rows_of(self, columns: Array | Sparse) -> Array:
        """From the spots. A flaw at an end reaches the fit through the model."""
        starts = np.append(0, self._spot_ends)
        every = zip(self._rows, starts, self._spot_ends, strict=False)
        return np.concatenate([rows.of(columns[first:last]) for rows, first, last in every])

    def _coloured(self, rows: Array, power: int) -> Array:
        pairs = zip(self._rows, np.split(rows, self._row_ends[:-1]), strict=True)
        return np.concatenate([own.coloured(each, power) for own, each in pairs])

    def whitened(self, rows: Array) -> Array:
        """Without the correlation that measured ends bring."""
        return self._coloured(rows, -1)

    def processes(self) -> Iterator[Process]:
        """The ways in which the noise may be other than white."""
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
        parts = zip(self._examination.parts, np.split(rise, self._spot_ends[:-1]), strict=True)
        sizes = np.abs(self._of_readings([own[: len(part.misfit.values)] for part, own in parts]))
        if sizes.any():  # it grows with the signal
            yield Process(np.arange(self.size), np.zeros(self.size), sizes)


def _informed_directions(examination: Examination) -> tuple[Array, Array]:
    """V with VᵀHV = I, without the directions that only a prior decides; and that prior in it."""
    laplace = examination.state.laplace
    root = laplace.coloured(np.eye(laplace.coarse.size))
    shares, axes = np.linalg.eigh(root.T @ laplace.of_priors() @ root)
    is_informed = shares < 1 - thresholds.LEAST_INFORMED
    return root @ axes[:, is_informed], np.maximum(shares[is_informed], 1e-12)
