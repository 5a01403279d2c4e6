"""Forward solves: from coefficients and sources to u."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from explorer.errors import InputError
from explorer.fem.solvers import Solver
from explorer.fem.space import Space
from explorer.fields.base import Field
from explorer.support.arrays import Array, Sparse
from explorer.synthetic.problem import Problem

_MOST_SOURCE_SHAPES = 80
_MOST_BASIS_VALUES = 60_000_000
_KRYLOV_TOLERANCE = 1e-8
_LOCAL_SHARE = 1e-3  # a single equation may be this much further off than their sum


@dataclass(frozen=True, eq=False)
class Solution:
    """State number n is `weights[n] @ modes`: one per experiment, or one per time step."""

    modes: Array
    weights: Array

    def states(self, numbers: Array | int) -> Array:
        return self.weights[numbers] @ self.modes


def operator(problem: Problem, space: Space) -> Sparse:
    """The matrix of (D∇u, ∇v) + (σu, v)."""
    diffusion, potential = problem.D(space.centres), problem.sigma(space.points)
    _require(diffusion > 0, diffusion, space.centres, "D", "positive")
    nodal_diffusion = problem.D(space.points)
    _require(nodal_diffusion > 0, nodal_diffusion, space.points, "D", "positive")
    _require(potential >= -1e-12 * potential.max(), potential, space.points, "σ", "zero or more")
    return space.pattern.matrix(space.stiffness_entries(diffusion) + space.mass_entries(potential))


def _require(fine: Array, values: Array, points: Array, name: str, wanted: str) -> None:
    if not fine.all():
        worst = values.argmin()
        place = ", ".join(f"{coordinate:.4g}" for coordinate in points[worst])
        raise InputError(
            f"{name} is {values[worst]:.3g} at ({place}). It must be {wanted} everywhere; "
            "raise it or rescale it."
        )


def _boundary_values(problem: Problem, space: Space) -> Array:
    values = np.zeros(space.size)
    values[space.boundary] = problem.g(space.points[space.boundary])
    return values


def solve_steady(problem: Problem, space: Space) -> Solution:
    matrix, boundary = operator(problem, space), _boundary_values(problem, space)
    solver = Solver(matrix, space.interior, space.dimension).factorize(matrix.data)
    loads = [space.mass @ source(space.points) for source in (problem.f1, problem.f2)]
    return Solution(boundary + solver.solve(np.array(loads) - matrix @ boundary), np.eye(2))


def imbalance(problem: Problem, space: Space, solution: Solution) -> float:
    """By what share the solution misses its equations: both steady ones, or the last time step.

    Their errors are also added up over the domain, where a small but smooth one does not cancel.
    """
    matrix, mass, points = operator(problem, space), space.mass, space.points
    if problem.steady:
        states = solution.states(np.arange(2))
        terms = [np.array([source(points) for source in (problem.f1, problem.f2)]) @ mass]
    else:
        last, step = len(solution.weights) - 1, problem.time_step
        states = solution.states(np.array([last]))
        terms = [mass @ problem.f(points, last * step), mass @ solution.states(last - 1) / step]
        terms.append(-states @ mass / step)
    residuals = (sum(terms) - states @ matrix) * space.interior
    size = (sum(map(np.abs, terms)) + np.abs(states) @ abs(matrix)) * space.interior
    bubble, tiny = _bubble(space), np.finfo(float).tiny
    off_boundary = np.abs(states - _boundary_values(problem, space))[:, space.boundary].max()
    return max(
        _LOCAL_SHARE * np.abs(residuals).max() / (size.max() + tiny),
        np.abs(residuals @ bubble).max() / ((size @ bubble).max() + tiny),
        off_boundary / (np.abs(states).max() + tiny),
    )


def solve_parabolic(problem: Problem, space: Space, steps: int) -> Solution:
    """Backward Euler, carried out in a Krylov space that grows until the answer stands still.

    The coefficients do not depend on time, so a few dozen solves replace one per time step.
    """
    matrix, mass, step = operator(problem, space), space.mass, problem.time_step
    boundary = _boundary_values(problem, space)
    shapes, amplitudes = _separate(problem.f, space.points, step * np.arange(steps + 1))
    loads = np.vstack([shapes @ mass, -(matrix @ boundary)])
    amplitudes = np.column_stack([amplitudes, np.ones(steps + 1)])
    start = (problem.u0(space.points) - boundary) * space.interior

    # A shift between the slowest and the fastest rate that matter serves all times.
    bubble = _bubble(space)
    slowest = max(bubble @ (matrix @ bubble) / (bubble @ (mass @ bubble)), 1 / (steps * step))
    shifted = matrix.data + np.sqrt(slowest / step) / 2 * mass.data
    solver = Solver(matrix, space.interior, space.dimension).factorize(shifted)

    basis = _orthonormal_additions(np.empty((0, space.size)), start[None], mass)
    block, previous = np.vstack([basis, solver.solve(loads)]), np.empty((steps + 1, 0))
    basis = basis[:0]
    while True:
        for _ in range(3):
            block = _orthonormal_additions(basis, block, mass)
            basis = np.vstack([basis, block])
            block = solver.solve(block @ mass) if len(block) else block
        rates, rotation = linalg.eigh(basis @ (basis @ matrix).T)
        forcing = amplitudes @ (loads @ basis.T @ rotation)
        initial = rotation.T @ (basis @ (mass @ start))
        weights = _decoupled_euler(rates, initial, forcing, step) @ rotation.T
        change = weights - np.pad(previous, ((0, 0), (0, len(basis) - previous.shape[1])))
        if np.abs(change).max(initial=0) <= _KRYLOV_TOLERANCE * np.abs(weights).max(initial=0):
            return Solution(
                np.vstack([basis, boundary]), np.column_stack([weights, np.ones(steps + 1)])
            )
        if basis.size > _MOST_BASIS_VALUES:
            raise _too_intricate()
        previous = weights


def _bubble(space: Space) -> Array:
    """A smooth function that vanishes on the boundary, for a guess at the slowest decay."""
    scaled = (space.points - space.points.min(axis=0)) / np.ptp(space.points, axis=0)
    return np.prod(np.sin(np.pi * scaled), axis=1)


def _decoupled_euler(rates: Array, initial: Array, forcing: Array, step: float) -> Array:
    """Backward Euler for y' + rate·y = forcing, as one bidiagonal solve per mode."""
    weights = np.empty_like(forcing)
    weights[0] = initial
    for mode, rate in enumerate(rates):
        bands = np.outer([1 + step * rate, -1.0], np.ones(len(forcing) - 1))
        right = step * forcing[1:, mode]
        right[0] += initial[mode]
        weights[1:, mode] = linalg.solve_banded((1, 0), bands, right, check_finite=False)
    return weights


def _orthonormal_additions(basis: Array, candidates: Array, mass: Sparse) -> Array:
    added = np.empty((0, basis.shape[1]))
    for vector in candidates:
        weighted = mass @ vector
        length = np.sqrt(vector @ weighted)
        for _ in range(2):
            vector = vector - (basis @ weighted) @ basis - (added @ weighted) @ added
            weighted = mass @ vector
        if (remainder := np.sqrt(vector @ weighted)) > 1e-10 * length:
            added = np.vstack([added, vector / remainder])
    return added


def _separate(source: Field, points: Array, times: Array) -> tuple[Array, Array]:
    """Shapes and amplitudes with f(points, times[n]) = amplitudes[n] @ shapes."""
    if "t" not in source.variables:
        return source(points)[None], np.ones((len(times), 1))
    if source.variables == {"t"}:
        return np.ones((1, len(points))), source.at_times(times, points[0])[:, None]
    shapes, amplitudes = np.empty((0, len(points))), np.zeros((len(times), _MOST_SOURCE_SHAPES))
    largest = 0.0
    for number, time in enumerate(times):
        values = source(points, time)
        largest = max(largest, float(np.linalg.norm(values)))
        rest = values - (shapes @ values) @ shapes
        if np.linalg.norm(rest) > 1e-6 * largest:
            if len(shapes) == _MOST_SOURCE_SHAPES:
                raise _too_intricate()
            rest -= (shapes @ rest) @ shapes
            shapes = np.vstack([shapes, rest / np.linalg.norm(rest)])
        amplitudes[number, : len(shapes)] = shapes @ values
    return shapes, amplitudes[:, : len(shapes)]


def _too_intricate() -> InputError:
    return InputError(
        "The source f takes too many different shapes over time. Make it smoother, or lower "
        "the resolution with reference_h."
    )
