"""Gauss-Newton and nonlinear conjugate gradients, as generators of iterates.

Far from the answer, each step is damped by weighting the penalty's Hessian more than α does
(Levenberg-Marquardt). Early steps are then smooth, cheap and safe, whatever α is.
"""

from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from explorer.support.arrays import Array
from explorer.support.formatting import counted
from explorer.support.records import Registry
from explorer.tikhonov.least_squares import Evaluation
from explorer.tikhonov.preconditioner import Preconditioner


@dataclass(frozen=True)
class Stop:
    """Why an iteration ended, in words that follow "stopped as"."""

    converged: bool
    reason: str


@dataclass(frozen=True, kw_only=True)
class Optimizer:
    """A way to minimise a `LeastSquares` problem, with its usual limits."""

    # From a start, a tolerance and an iteration limit to each iterate after the start.
    descend: Callable[[Evaluation, float, int], Generator[Evaluation, None, Stop]]
    iterations: int  # the usual limit
    per_turn: int  # iterations at a time, where two coefficients take turns
    in_turns: int  # the usual limit for all turns together
    stopped_early: bool = False  # its path from the start regularises, and is what one looks at


CONVERGED = Stop(True, "a further step would change the field by less than the tolerance")
STALLED = Stop(False, "no step along the search direction lowered the objective")
OUT_OF_WORK = Stop(False, "it used up its budget of PDE solves")


def out_of_iterations(limit: int) -> Stop:
    """Returns the `Stop` of an iteration that reached this limit."""
    return Stop(False, f"it reached its limit of {counted(limit, 'iteration')}")


_FORCING = 0.07  # by how much CG lowers the residual of one step
_CG_PER_ITERATION = 20  # on average; it bounds the work where α is far too small
_SUFFICIENT_DECREASE = 1e-4
_CLOSE, _MANY_DIGITS = 0.01, 10  # a relative step; and a step over the tolerance
_CLOSE_FORCING = 0.01
_FIRST_DAMPING = 0.05


def gauss_newton(
    point: Evaluation, tolerance: float, limit: int
) -> Generator[Evaluation, None, Stop]:
    """Yields the iterates of projected Gauss-Newton, and returns why it stopped.

    Each step solves (JᵀMJ + weight·R″)·step = -gradient on the free nodes by preconditioned
    conjugate gradients. The weight starts above α, and falls to α as steps achieve what they
    promised.
    """
    problem, workspace = point.problem, point.problem.workspace
    budget = workspace.solves + 2 * len(point.states) * _CG_PER_ITERATION * max(limit, 10)
    weight = max(problem.alpha, _FIRST_DAMPING * point.misfit / problem.typical_roughness)
    for iteration in count():
        if iteration == limit and tolerance == 0:
            return out_of_iterations(limit)
        precondition = workspace.kept(Preconditioner).inverse(point, weight)
        # The preconditioner overestimates a step, so the test below errs on the safe side.
        estimate = precondition(-point.gradient * point.free)
        # Damping shortens a step by at most this factor.
        tolerated = tolerance * problem.alpha / weight
        if iteration > 0 and point.relative_norm(estimate) < tolerated:
            break
        if iteration == limit:
            return out_of_iterations(limit)
        if workspace.solves > budget:
            return OUT_OF_WORK
        # Noise makes Gauss-Newton converge linearly; for many digits, Newton's own end is quicker.
        is_close = (
            weight == problem.alpha
            and _MANY_DIGITS * tolerance < point.relative_norm(estimate) < _CLOSE
        )
        product = partial(
            point.whole_hessian_product if is_close else point.hessian_product, weight=weight
        )
        forcing, most = (_CLOSE_FORCING, 80) if is_close else (_FORCING, min(8 * iteration + 8, 80))
        step, solved = _newton_step(
            point, product, precondition, estimate, tolerated / 2, forcing, most
        )
        small = solved and point.relative_norm(step) < tolerated
        following = _backtrack(point, step)
        if following is None:
            return CONVERGED if small or _at_rounding_level(point, step) else STALLED
        achieved = (point.objective - following.objective) / (-point.gradient @ step / 2)
        weight *= 0.05 if achieved > 0.75 else 0.4 if achieved > 0.4 else 1 if achieved > 0.2 else 4
        weight, point = max(weight, problem.alpha), following
        yield point
        if small:
            break
    return CONVERGED


def _at_rounding_level(point: Evaluation, step: Array) -> bool:
    return bool(-(point.gradient @ step) <= 1e-10 * point.objective)


def _newton_step(
    point: Evaluation,
    hessian_product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    direction: Array,
    negligible: float,
    forcing: float,
    limit: int,
) -> tuple[Array, bool]:
    """Returns the step on the free nodes, and whether conjugate gradients converged."""
    step = np.zeros(len(point.coefficient))
    residual = -point.gradient * point.free
    energy = first_energy = residual @ direction
    if energy <= 0:
        return step, True
    for _ in range(limit):
        product = hessian_product(direction) * point.free
        curvature = direction @ product
        if curvature <= 0:
            break
        step = step + energy / curvature * direction
        residual = residual - energy / curvature * product
        preconditioned = precondition(residual)
        energy, previous_energy = residual @ preconditioned, energy
        if energy <= forcing**2 * first_energy or point.relative_norm(preconditioned) < negligible:
            return step, True
        direction = preconditioned + energy / previous_energy * direction
    return step, False


def _backtrack(point: Evaluation, step: Array) -> Evaluation | None:
    """Halves the step until the objective falls enough (Armijo's rule), or returns None."""
    problem, coefficient = point.problem, point.coefficient
    positive = bool((problem.lower > 0).all())
    for length in 0.5 ** np.arange(16):
        if positive:
            # The state is nearer linear in log m than in m, and this path stays positive.
            factors = np.exp(np.clip(length * step / coefficient, -1, 1))
            trial = problem.at(coefficient * factors)
        else:
            trial = problem.at(coefficient + length * step)
        predicted_reduction = -point.gradient @ (trial.coefficient - coefficient)
        if point.objective - trial.objective > _SUFFICIENT_DECREASE * max(predicted_reduction, 0):
            return trial
        if _at_rounding_level(point, length * step):
            break
    return None


GAUSS_NEWTON = Optimizer(descend=gauss_newton, iterations=50, per_turn=1, in_turns=150)


_PATIENCE = 20  # single steps are short long before the end, so it watches this many together


def conjugate_gradient(
    point: Evaluation, tolerance: float, limit: int
) -> Generator[Evaluation, None, Stop]:
    """Yields the iterates of the paper's optimiser, and returns why it stopped.

    It is Polak and Ribière's nonlinear conjugate gradient method on the H¹ gradient, with restarts.
    """
    riesz_map = point.problem.workspace.riesz_map
    direction = old_riesz = np.zeros(len(point.coefficient))
    old_energy = np.inf
    recent = deque([point.coefficient], maxlen=_PATIENCE + 1)
    for _ in range(limit):
        gradient = point.gradient * point.free
        riesz = riesz_map.solve(gradient) * point.free
        energy = gradient @ riesz
        if energy <= 0:
            return CONVERGED
        memory = max(gradient @ (riesz - old_riesz) / old_energy, 0)
        direction = (memory * direction - riesz) * point.free
        following = _line_search(point, direction) if gradient @ direction < 0 else None
        if following is None:
            direction = -riesz
            following = _line_search(point, direction)
        if following is None:
            flat = energy**2 / point.curvature(direction) <= 1e-10 * point.objective
            return CONVERGED if flat else STALLED
        point, old_riesz, old_energy = following, riesz, energy
        yield point
        recent.append(point.coefficient)
        if len(recent) > _PATIENCE and point.relative_norm(recent[-1] - recent[0]) < tolerance:
            return CONVERGED
    return out_of_iterations(limit)


def _line_search(point: Evaluation, direction: Array) -> Evaluation | None:
    """Returns a lower point along `direction`, from the minimum of the linearised problem."""
    best_length = -(point.gradient @ direction) / point.curvature(direction)
    for length in best_length * 0.5 ** np.arange(12):
        trial = point.problem.at(point.coefficient + length * direction)
        if trial.objective < point.objective:
            return trial
    return None


CONJUGATE_GRADIENTS = Optimizer(
    descend=conjugate_gradient, iterations=400, per_turn=20, in_turns=1200, stopped_early=True
)


OPTIMIZERS = Registry[Optimizer](
    "optimiser", {"gauss-newton": GAUSS_NEWTON, "cg": CONJUGATE_GRADIENTS}
)
