"""Chooses the regularisation parameter α from the data alone.

It is MacKay's evidence approximation: α = s²·γ/(2R(m)) for a quadratic penalty R, where s² is the
noise and γ the effective degrees of freedom. docs/method.md gives the reasoning, and the
corrections to s².
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.tikhonov.least_squares import Evaluation, LeastSquares
from explorer.tikhonov.optimizers import gauss_newton
from explorer.tikhonov.preconditioner import Preconditioner, crossover

_ROUNDS = 12
_SETTLED = 1.2  # the error changes far more slowly than α, so this ratio is close enough
_PER_WAVE = 0.5
_MESH_ERROR_SHARE = 0.002
_USUAL_WAVES = 10


@dataclass(frozen=True)
class WeightRule:
    """What the choice of α is told about a problem."""

    noise: float  # the variance of one measurement times the volume per measurement
    # Known values spare the coefficient the boundary layer into which the penalty would bend it.
    # Its waves then fall off faster, and the best α is larger by their number squared.
    knows_boundary: bool = False
    inherited: float = 0.0  # the part of `noise` that stands for the error of an earlier step
    # The data's ‖noise‖² over `of_readings`, which is about their number.
    count: Callable[[], float] = float

    @property
    def of_readings(self) -> float:
        return self.noise - self.inherited


def choose_weight(
    problem: LeastSquares, start: Array, rule: WeightRule
) -> Generator[Evaluation, None, Evaluation]:
    """Updates α between Gauss-Newton steps, and returns the last point with the α to keep."""
    point = problem.with_alpha(first_weight(problem, start, rule)).at(start)
    yield point
    for _ in range(_ROUNDS):
        before = point
        for point in gauss_newton(before, 0.0, 1):
            yield point
        # A lower α may only be approached: far below it, noise feeds its own roughness.
        alpha = float(f"{max(_likely_weight(point, rule), point.problem.alpha / 8):.2g}")
        ratio = max(alpha / before.problem.alpha, before.problem.alpha / alpha)
        point = problem.with_alpha(alpha).at(point.coefficient)
        if ratio < _SETTLED and point.relative_norm(point.coefficient - before.coefficient) < 0.05:
            break
    yield point
    return point


def first_weight(problem: LeastSquares, start: Array, rule: WeightRule) -> float:
    """Returns the α that suits a coefficient of modest variation, which errs on the smooth side."""
    point, space = problem.at(start), problem.space
    determined = 10.0
    for _ in range(4):
        alpha = _effective_noise(point, rule, determined) * determined
        alpha /= 0.1 * problem.typical_roughness
        waves = crossover(point, alpha) * space.extent / np.pi
        determined = float(np.clip(waves**space.dimension / 2, 1, space.size))
    return alpha


def _likely_weight(point: Evaluation, rule: WeightRule) -> float:
    """Returns MacKay's update of α, in which each degree of freedom costs one unit of noise."""
    problem = point.problem
    determined = max(problem.workspace.kept(Preconditioner).determined_count(point), 1.0)
    # The small second term keeps α finite when the data show no variation at all.
    roughness = problem.penalty.degree * problem.penalty.value(point.coefficient)
    roughness += 1e-3 * problem.typical_roughness
    return _effective_noise(point, rule, determined) * determined / roughness


def _effective_noise(point: Evaluation, rule: WeightRule, determined: float) -> float:
    """Returns the noise s² as the update of α should count it.

    The marginal likelihood expects a field as rough as the penalty allows, and an exact model. For
    a smoother field the best α is larger, in proportion to the number of waves that are resolved.
    And the mesh's own error, h²·Δu/12, acts as further noise.
    """
    space = point.problem.space
    waves = max(_PER_WAVE * determined ** (1 / space.dimension), 1.0)
    if rule.knows_boundary:
        waves *= determined ** (2 / space.dimension)
    return float(waves * rule.noise + _MESH_ERROR_SHARE * mesh_error(space, point.states[0]) ** 2)


def outweighs_noise(error: float, noise: float) -> bool:
    """Whether that `mesh_error` is the larger part of the effective noise, in a usual fit."""
    return _MESH_ERROR_SHARE * error**2 > _USUAL_WAVES * noise


def mesh_error(space: Space, state: Array) -> float:
    """Estimates the discretisation error of a P1 state, as the L² norm of h²·Δu/12."""
    laplacian = space.stiffness @ state / space.node_volumes * space.interior
    return float(space.spacing**2 * space.norm(laplacian) / 12)
