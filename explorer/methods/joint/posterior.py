"""Gauss-Newton for the joint fit at one resolution, with α and the noise updated as it goes."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from explorer.arrays import Array
from explorer.errors import SolverError
from explorer.fem.dense import DenseFactor
from explorer.methods.joint.model import Fit, Model
from explorer.methods.joint.priors import Prior
from explorer.optimize.base import STALLED, Stop, out_of_iterations

SETTLED = Stop(True, "a further step would be far smaller than the uncertainty")
_SMALL_STEP = 0.5  # in posterior standard deviations, over all unknowns together
_SETTLED_RATIO = 1.1
_LARGEST_LOG_STEP = 1.5


@dataclass(frozen=True, eq=False)
class Pin:
    """Known values of σ, held as very precise measurements: |rows·unknowns - values|²/2."""

    rows: Array
    values: Array


class Posterior:
    """Minimises Σ squaresᵢ/(2·varianceᵢ) + priors, and describes the spread around the minimum."""

    def __init__(
        self, model: Model, priors: list[Prior], pin: Pin, start: Array, least_variance: float
    ) -> None:
        self.model, self.priors, self._pin = model, priors, pin
        self._parts = model.parts[: len(priors)]
        self._least_variance = least_variance
        self._lower = np.full(model.size, -np.inf)
        self._lower[model.parts[1]] = 0
        self.fit = model.at(np.maximum(start, self._lower))
        self.variances = np.maximum(self.fit.squares / model.observer.counts, least_variance)
        self.determined = np.zeros(len(priors))

    def misfit(self, fit: Fit) -> float:
        return float((fit.squares / self.variances).sum() / 2)

    def penalty(self, fit: Fit) -> float:
        pairs = zip(self.priors, self._parts, strict=True)
        pinned = np.sum((self._pin.rows @ fit.unknowns - self._pin.values) ** 2) / 2
        return float(sum(prior.value(fit.unknowns[part]) for prior, part in pairs) + pinned)

    def descend(self, limit: int) -> Generator[Fit, None, Stop]:
        for _ in range(limit):
            self._linear = self.model.linearize(self.fit)
            step = self._step_with_likely_weights()
            size = np.sqrt(step @ self._hessian @ step)
            objective = self.misfit(self.fit) + self.penalty(self.fit)
            following = self._line_search(step, objective)
            if following is None:
                return SETTLED if size < 4 * _SMALL_STEP else STALLED
            gained = objective - self.misfit(following) - self.penalty(following)
            self.fit = following
            yield following
            # If the step gained what its model promised, the model is exact enough to stop on.
            if size < _SMALL_STEP or (size < 20 and abs(gained - self._promised) < _SMALL_STEP / 2):
                return SETTLED
        return out_of_iterations(limit)

    def _assemble(self, curvatures: list[Array]) -> Array:
        """Sets the Hessian and returns the gradient."""
        unknowns, pin = self.fit.unknowns, self._pin
        pairs = list(zip(self._linear, self.variances, strict=True))
        self._data_hessian = sum((h / v for (h, _), v in pairs), pin.rows.T @ pin.rows)
        gradient = sum(
            (g / v for (_, g), v in pairs), (pin.rows @ unknowns - pin.values) @ pin.rows
        )
        self._hessian = self._data_hessian.copy()
        for prior, part, curvature in zip(self.priors, self._parts, curvatures, strict=True):
            self._hessian[part, part] += prior.alpha * curvature + prior.anchor
            gradient[part] += prior.gradient(unknowns[part])
        return gradient

    def _step_with_likely_weights(self) -> Array:
        unknowns, counts = self.fit.unknowns, self.model.observer.counts
        curvatures = [
            p.curvature(unknowns[s]) for p, s in zip(self.priors, self._parts, strict=True)
        ]
        # Far from the answer the linear model promises too much, so trust it only so far.
        least = np.maximum(self.fit.squares / counts / 100, self._least_variance)
        for rounds_left in reversed(range(12)):
            gradient = self._assemble(curvatures)
            self._factor = DenseFactor(self._hessian)
            self.covariance = self._factor.inverse()
            step = self._bounded_step(gradient)
            self._promised = -(gradient @ step + step @ self._hessian @ step / 2)
            alphas = []
            for k, (prior, part) in enumerate(zip(self.priors, self._parts, strict=True)):
                undecided = prior.alpha * np.vdot(self.covariance[part, part], curvatures[k])
                self.determined[k] = max(prior.rank - undecided, 0.0)
                likely = prior.likely_alpha((unknowns + step)[part], self.determined[k])
                alphas.append(likely if prior.automatic else prior.alpha)
            squares = self.fit.squares + [2 * g @ step + step @ h @ step for h, g in self._linear]
            used = np.array([np.vdot(self.covariance, h) for h, _ in self._linear]) / self.variances
            variances = np.maximum(squares / np.maximum(counts - used, 1), least)
            old = [*(prior.alpha for prior in self.priors), *self.variances]
            ratios = np.abs(np.log(np.array([*alphas, *variances]) / old))
            if ratios.max() < np.log(_SETTLED_RATIO) or not rounds_left:
                break
            self.variances = variances
            for prior, alpha in zip(self.priors, alphas, strict=True):
                prior.alpha = float(alpha)
        return step

    def _bounded_step(self, gradient: Array) -> Array:
        """The minimum of the quadratic model with σ ≥ 0, by a primal-dual active set."""
        room = self._lower - self.fit.unknowns
        free_step = step = -self._factor.solve(gradient)
        held = np.flatnonzero(step < room)
        for _ in range(40):
            if len(held) == 0:
                return free_step
            columns = self.covariance[:, held]
            forces = DenseFactor(columns[held]).solve(room[held] - free_step[held])
            step = free_step + columns @ forces
            step[held] = room[held]
            following = np.union1d(held[forces > 0], np.flatnonzero(step < room))
            if np.array_equal(following, held):
                break
            held = following
        return np.maximum(step, room)

    def _line_search(self, step: Array, objective: float) -> Fit | None:
        change = np.abs(self.model.log_diffusion(step)).max()
        longest = _LARGEST_LOG_STEP / max(change, _LARGEST_LOG_STEP)
        for length in longest * 0.5 ** np.arange(12):
            try:
                trial = self.model.at(np.maximum(self.fit.unknowns + length * step, self._lower))
            except SolverError:
                continue
            if self.misfit(trial) + self.penalty(trial) < objective:
                return trial
        return None

    def evidence(self) -> float:
        """The log marginal likelihood in Laplace's approximation, up to a constant."""
        unknowns = self.fit.unknowns
        prior_precision = self._pin.rows.T @ self._pin.rows + linalg.block_diag(
            *(
                prior.alpha * prior.curvature(unknowns[part]) + prior.anchor
                for prior, part in zip(self.priors, self._parts, strict=True)
            )
        )
        volume = DenseFactor(prior_precision).log_determinant - self._factor.log_determinant
        noise = self.model.observer.counts @ np.log(self.variances)
        return float((volume - noise) / 2 - self.misfit(self.fit) - self.penalty(self.fit))

    def spread(self, which: int, points: Array) -> tuple[Array, Array]:
        """The standard deviation of log D (0) or σ (1), and the data's share in deciding it.

        The posterior variance is the sum of noise passed on from the data and of what only the
        penalty settles. The share is the first over the sum.
        """
        part, values = self._parts[which], self.model.splines[which].interpolation(points)
        rows = self.covariance[part]
        total, from_data = (
            np.maximum(values.multiply(values @ each).sum(axis=1), 1e-300)
            for each in (rows[:, part], rows @ self._data_hessian @ rows.T)
        )
        return np.sqrt(total), np.minimum(from_data / total, 1)
