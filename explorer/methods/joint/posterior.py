"""Gauss-Newton for the joint fit at one resolution, with α and the noise updated as it goes."""

from collections.abc import Generator
from copy import copy
from dataclasses import dataclass

import numpy as np

from explorer.arrays import Array
from explorer.errors import SolverError
from explorer.fem.dense import DenseFactor
from explorer.methods.joint.forward_map import Fit, ForwardMap
from explorer.methods.joint.priors import Prior
from explorer.methods.joint.residuals import pooled, redundancy, redundancy_from_ends
from explorer.methods.joint.unknowns import Key
from explorer.optimize.base import STALLED, Stop, out_of_iterations

SETTLED = Stop(True, "a further step would be far smaller than the uncertainty")
_SMALL_STEP = 0.5  # in posterior standard deviations, over all unknowns together
_NEGLIGIBLE_STEP = 0.05
_SLOW_PROGRESS = 0.85  # a ratio of squared residuals
_SETTLED_RATIO = 1.1
_LARGEST_LOG_STEP = 1.5


@dataclass(frozen=True, eq=False)
class Pin:
    """Known values of σ, held as very precise measurements: |rows·unknowns - values|²/2."""

    rows: Array
    values: Array


class Posterior:
    """Minimises Σ squaresᵢ/(2·varianceᵢ) + priors, and describes the spread around the minimum.

    `redundancy` says how many of an experiment's readings are worth one independent reading.
    """

    def __init__(
        self, model: ForwardMap, priors: dict[Key, Prior], pin: Pin, start: Array, floor: float
    ) -> None:
        """No reading is taken to be more precise than `floor`, or than its own std."""
        self.model, self.priors, self._pin = model, priors, pin
        self._least_variances = np.array(
            [1.0 if each.is_calibrated else floor**2 for each in model.misfits]
        )
        self.fit = model.at(start)
        self.variances = np.maximum(self.fit.squares / model.counts, self._least_variances)
        self._redundancy = np.ones(len(model.counts))
        self.shared: Array | float = 0.0  # see `shared_variances`
        self._linear: list[tuple[Array, Array]] = []  # while it holds for `fit`
        self.determined = dict.fromkeys(priors, 0.0)

    @property
    def redundancy(self) -> Array:
        return np.maximum(self._redundancy, self.shared / self.variances)

    @redundancy.setter
    def redundancy(self, values: Array) -> None:
        self._redundancy = values

    @property
    def weights(self) -> Array:
        return 1 / (self.variances * self.redundancy)

    def misfit(self, fit: Fit) -> float:
        return float(fit.squares @ self.weights / 2)

    def penalty(self, fit: Fit) -> float:
        pinned = np.sum((self._pin.rows @ fit.vector - self._pin.values) ** 2) / 2
        return float(sum(prior.value(fit.vector) for prior in self.priors.values()) + pinned)

    def descend(self, limit: int, follow_redundancy: bool = False) -> Generator[Fit, None, Stop]:
        """It may be called again, and then goes on.

        With `follow_redundancy`, what is left once progress slows is taken for correlated noise.
        That stiffens the fields, which leaves a pattern too. So from where it leads, the readings
        are counted in full again for as long as that pays.
        """
        stop = yield from self._descend(limit, follow_redundancy)
        while follow_redundancy and self.redundancy.max() > 1 and self._could_fit_better():
            before, self.redundancy = self.fit.squares.sum(), np.ones_like(self.redundancy)
            stop = yield from self._descend(limit, follow_redundancy)
            if self.fit.squares.sum() > _SLOW_PROGRESS * before:
                break
        return stop

    def _could_fit_better(self) -> bool:
        self._linear = self._linear or self.model.linearize(self.fit)
        trial = copy(self)
        trial.priors = {key: copy(prior) for key, prior in self.priors.items()}
        trial.determined, trial.redundancy = {}, np.ones_like(self.redundancy)
        promised = trial._promised_squares(trial._step_with_likely_weights())
        return bool(promised.sum() < _SLOW_PROGRESS * self.fit.squares.sum())

    def _descend(self, limit: int, follow_redundancy: bool) -> Generator[Fit, None, Stop]:
        is_tempered = False
        for _ in range(limit):
            if not self._linear:
                self._linear = self.model.linearize(self.fit)
            if is_tempered:
                self.redundancy = self.likely_redundancy()
            step = self._step_with_likely_weights()
            if (size := self.length(step)) < _NEGLIGIBLE_STEP:
                return SETTLED
            before, objective = self.fit, self.misfit(self.fit) + self.penalty(self.fit)
            if (following := self._line_search(step, objective)) is None:
                return SETTLED if size < 4 * _SMALL_STEP else STALLED
            gained = objective - self.misfit(following) - self.penalty(following)
            # If the step gained what its model promised, the model is exact enough to stop on.
            exact = size < _SMALL_STEP or (
                size < 20 and abs(gained - self._promised) < _SMALL_STEP / 2
            )
            self.fit, moved = following, following.vector - before.vector
            self._linear = [(h, g + h @ moved) for h, g in self._linear if exact]
            yield following
            slow = following.squares.sum() > _SLOW_PROGRESS * before.squares.sum()
            is_tempered |= follow_redundancy and slow
            if exact and not (is_tempered and self._redundancy_has_moved()):
                return SETTLED
        return out_of_iterations(limit)

    def likely_redundancy(self) -> Array:
        pairs = zip(self.model.misfits, self.fit.states, strict=True)
        return np.maximum(self.seen_redundancy(), [redundancy_from_ends(*pair) for pair in pairs])

    def seen_redundancy(self) -> Array:
        """That which shows in the residuals."""
        pairs = zip(self.model.misfits, self.fit.residuals, strict=True)
        found = np.array([redundancy(self.model.survey.domain, *pair) for pair in pairs])
        logs = pooled(np.log(found), 4 * found / self.model.counts)
        return np.exp(logs) if found.max() > 1 else found

    def _redundancy_has_moved(self) -> bool:
        return bool(np.abs(np.log(self.likely_redundancy() / self.redundancy)).max() > np.log(1.5))

    def length(self, step: Array) -> float:
        """In posterior standard deviations."""
        return float(np.sqrt(max(step @ self.hessian @ step, 0.0)))

    def _assemble(self, curvatures: dict[Key, Array]) -> Array:
        """Sets the Hessian and returns the gradient."""
        vector, pin = self.fit.vector, self._pin
        pairs = list(zip(self._linear, self.weights, strict=True))
        self.data_hessian = sum((h * w for (h, _), w in pairs), pin.rows.T @ pin.rows)
        gradient = sum((g * w for (_, g), w in pairs), (pin.rows @ vector - pin.values) @ pin.rows)
        self.hessian = self.data_hessian.copy()
        for key, prior in self.priors.items():
            self.hessian[prior.part, prior.part] += prior.alpha * curvatures[key] + prior.anchor
            gradient[prior.part] += prior.gradient(vector)
        return gradient

    def _step_with_likely_weights(self) -> Array:
        vector, priors = self.fit.vector, self.priors
        curvatures = {key: prior.curvature(vector) for key, prior in priors.items()}
        for rounds_left in reversed(range(12)):
            gradient = self._assemble(curvatures)
            self._factor = DenseFactor(self.hessian)
            self.covariance = self._factor.inverse()
            step = self._bounded_step(gradient)
            self._promised = -(gradient @ step + step @ self.hessian @ step / 2)
            # Judged by a step too long to take, α would fall and lengthen it further.
            alphas, reached = [], vector + self._longest(step) * step
            for key, prior in priors.items():
                undecided = np.vdot(self.covariance[prior.part, prior.part], curvatures[key])
                self.determined[key] = max(prior.rank - prior.alpha * undecided, 0.0)
                likely = prior.likely_alpha(reached, self.determined[key])
                alphas.append(likely if prior.automatic else prior.alpha)
            variances = self._likely_variances(step)
            old = [*(prior.alpha for prior in priors.values()), *self.variances]
            ratios = np.abs(np.log(np.array([*alphas, *variances]) / old))
            if ratios.max() < np.log(_SETTLED_RATIO) or not rounds_left:
                break
            self.variances = variances
            for prior, alpha in zip(priors.values(), alphas, strict=True):
                prior.alpha = float(alpha)
        return step

    def _promised_squares(self, step: Array) -> Array:
        return self.fit.squares + [2 * g @ step + step @ h @ step for h, g in self._linear]

    def _likely_variances(self, step: Array) -> Array:
        counts, now, squares = self.model.counts, self.fit.squares, self._promised_squares(step)
        used = np.array([np.vdot(self.covariance, h) for h, _ in self._linear]) * self.weights
        # Redundant readings are used up faster, but that estimate is itself a rough one.
        freedom = np.maximum(
            counts - used * self.redundancy, np.clip(counts - used, 1, np.maximum(counts / 3, 1))
        )
        # Far from the answer the linear model promises too much, so trust it only so far.
        least = np.maximum(now / counts / 100, self._least_variances)
        logs = np.log(np.maximum(squares / freedom, least))
        for calibrated in (True, False):
            alike = np.array([each.is_calibrated == calibrated for each in self.model.misfits])
            if alike.any():
                logs[alike] = pooled(logs[alike], (2 * self.redundancy / freedom)[alike])
        return np.maximum(np.exp(logs), self._least_variances)

    def _bounded_step(self, gradient: Array) -> Array:
        """The minimum of the quadratic model within the bounds, by a primal-dual active set."""
        room = self.model.unknowns.lower - self.fit.vector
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

    def _longest(self, step: Array) -> float:
        """The share of a step over which the linear model can be trusted."""
        change = self.model.unknowns.largest_log_change(step)
        return _LARGEST_LOG_STEP / max(change, _LARGEST_LOG_STEP)

    def _line_search(self, step: Array, objective: float) -> Fit | None:
        unknowns, longest = self.model.unknowns, self._longest(step)
        # A step that is far within the uncertainty is not worth searching along.
        for length in longest * 0.5 ** np.arange(12 if self.length(step) > _SMALL_STEP else 1):
            try:
                trial = self.model.at(np.maximum(self.fit.vector + length * step, unknowns.lower))
            except SolverError:
                continue
            if self.misfit(trial) + self.penalty(trial) < objective:
                return trial
        return None

    def shift_by(self, errors: list[Array]) -> Array:
        """How an error of the model, given at every reading, would move the unknowns."""
        model, sensitivity = self.model, self.model.sensitivity(self.fit)
        gradient = np.zeros(model.unknowns.size)
        for k, (misfit, weight) in enumerate(zip(model.misfits, self.weights, strict=True)):
            derivative = model.derivative(self.fit, k, sensitivity)
            weighted = weight * misfit.precision * errors[k]
            gradient += misfit.gradient(weighted, derivative, len(gradient))
        return -self.covariance @ gradient

    def evidence(self, redundancy: Array) -> float:
        """The log marginal likelihood in Laplace's approximation, up to a constant."""
        return -self.complexity() - float((self.deviances() / redundancy).sum())

    def complexity(self) -> float:
        """What the marginal likelihood charges for the unknowns."""
        precision = self._pin.rows.T @ self._pin.rows
        for prior in self.priors.values():
            own = prior.alpha * prior.curvature(self.fit.vector) + prior.anchor
            precision[prior.part, prior.part] += own
        volume = DenseFactor(precision).log_determinant - self._factor.log_determinant
        return self.penalty(self.fit) - volume / 2

    def deviances(self) -> Array:
        """Each experiment's negative log likelihood, up to a constant."""
        return (self.model.counts * np.log(self.variances) + self.fit.squares / self.variances) / 2
