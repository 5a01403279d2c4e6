"""The paper's simulated observations: reference solutions on a fine mesh, plus noise."""

import contextlib
import hashlib
import io
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import platformdirs
from scipy import linalg

from explorer.fem.fields.base import Field
from explorer.fem.solvers import Solver
from explorer.fem.space import Space
from explorer.paper.pair import Measurements, Observation
from explorer.pipeline.problem import FIELD_NAMES, Problem
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.support.files import write_file
from explorer.survey.parsing import survey_fingerprint
from explorer.survey.readings import DenseReadings
from explorer.survey.survey import Survey

_MOST_SOURCE_SHAPES = 80
_MOST_BASIS_VALUES = 60_000_000
_KRYLOV_TOLERANCE = 1e-8
_LOCAL_SHARE = 1e-3  # a single equation may be this much further off than their sum

_LARGEST_IMBALANCE = 1e-11
_CACHE_VERSION = 2  # raise it when stored solutions are no longer to be trusted
_CACHE_BYTES = 500 * 10**6

_MOST_VALUES = 40_000_000

_TOO_INTRICATE = (
    "The source f takes too many different shapes over time. Make it smoother, or lower the "
    "resolution with reference_h."
)


@dataclass(frozen=True, eq=False)
class LowRankStates:
    """States in a low-rank form: number n is `weights[n] @ modes`, at the nodes of a mesh.

    There is one state for each steady experiment, or one for each time step.
    """

    modes: Array
    weights: Array

    def states(self, numbers: Array | int) -> Array:
        return self.weights[numbers] @ self.modes


def operator(problem: Problem, space: Space) -> Sparse:
    """The matrix of ∫D∇u·∇v + σuv for linear elements, after checking the signs of D and σ."""
    diffusion, potential = problem.D(space.centres), problem.sigma(space.points)
    _require(diffusion > 0, diffusion, space.centres, "D", "positive")
    nodal_diffusion = problem.D(space.points)
    _require(nodal_diffusion > 0, nodal_diffusion, space.points, "D", "positive")
    _require(potential >= -1e-12 * potential.max(), potential, space.points, "σ", "zero or more")
    return space.pattern.matrix(space.stiffness_entries(diffusion) + space.mass_entries(potential))


def _require(fine: Array, values: Array, points: Array, name: str, wanted: str) -> None:
    """Refuses a coefficient unless all its values are `fine`, and names the lowest."""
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


def solve_steady(problem: Problem, space: Space) -> LowRankStates:
    """Solves -∇·(D∇u) + σu = f with u = g on the boundary, once for f1 and once for f2."""
    matrix, boundary = operator(problem, space), _boundary_values(problem, space)
    solver = Solver(matrix, space.interior, space.dimension).factorize(matrix.data)
    loads = [space.mass @ source(space.points) for source in (problem.f1, problem.f2)]
    return LowRankStates(boundary + solver.solve(np.array(loads) - matrix @ boundary), np.eye(2))


def imbalance(problem: Problem, space: Space, solution: LowRankStates) -> float:
    """The relative residual of a solution, in both steady equations or in the last time step.

    The residuals are also added up over the domain, where a small but smooth one does not cancel.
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


def solve_parabolic(problem: Problem, space: Space, steps: int) -> LowRankStates:
    """Takes `steps` steps of backward Euler, within a rational Krylov space.

    The space grows until the answer stands still. The coefficients do not depend on time, so a few
    dozen solves with one shifted matrix replace one solve per time step.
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
            weights = np.column_stack([weights, np.ones(steps + 1)])
            return LowRankStates(np.vstack([basis, boundary]), weights)
        if basis.size > _MOST_BASIS_VALUES:
            raise InputError(_TOO_INTRICATE)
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
    """What the candidates add to a basis, by Gram-Schmidt in the mass matrix's inner product.

    Each is orthogonalised twice, since one pass leaves rounding errors that grow.
    """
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
                raise InputError(_TOO_INTRICATE)
            rest -= (shapes @ rest) @ shapes
            shapes = np.vstack([shapes, rest / np.linalg.norm(rest)])
        amplitudes[number, : len(shapes)] = shapes @ values
    return shapes, amplitudes[:, : len(shapes)]


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference solution of a pair's problem, and the fine mesh on which it was found."""

    space: Space
    solution: LowRankStates


def cache_folder() -> Path:
    """The folder in which reference solutions are kept between runs."""
    chosen = os.environ.get("COEFFICIENT_EXPLORER_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("coefficient-explorer"))


def physics_key(problem: Problem) -> str | None:
    """Names everything that the solution depends on; None if a Python callable is among it.

    Study journals hold it, so it must not change.
    """
    if problem.experiment:
        mark = survey_fingerprint(problem.true_survey)
        baseline = f" {sorted(problem.baseline.items())}" if problem.baseline else ""
        return mark and f"{mark} {problem.reference_h} {sorted(problem.fit.items())}{baseline}"
    fields = [getattr(problem, name) for name in FIELD_NAMES]
    parts = ["" if each is None else each.fingerprint for each in fields]
    if None in parts:
        return None
    parts += [problem.domain.fingerprint, problem.reference_h, problem.time_step, 1]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def reference_solution(problem: Problem, space: Space, steps: int, keep: bool) -> Reference:
    """Solves a pair's problem on this mesh, in time up to step number `steps`.

    With `keep`, it uses the disk cache. Other environments share that cache, so only what meets its
    equations goes in or comes out.
    """
    key = physics_key(problem) if keep else None
    path = cache_folder() / f"{key}-{steps}-v{_CACHE_VERSION}.npz"
    solution = _read(path, space.size) if key else None
    if solution is not None and imbalance(problem, space, solution) <= _LARGEST_IMBALANCE:
        return Reference(space, solution)
    if problem.steady:
        solution = solve_steady(problem, space)
    else:
        solution = solve_parabolic(problem, space, steps)
    if key and imbalance(problem, space, solution) <= _LARGEST_IMBALANCE:
        _write(path, solution)
    return Reference(space, solution)


def _read(path: Path, size: int) -> LowRankStates | None:
    # Damage shows as any of a dozen errors, the archive's checksum among them: solve again.
    with contextlib.suppress(Exception), path.open("rb") as stream, np.load(stream) as stored:
        modes, weights = stored["modes"], stored["weights"]
        if modes.shape == (weights.shape[1], size):
            return LowRankStates(modes, weights)
    return None


def _write(path: Path, solution: LowRankStates) -> None:
    """Stores a solution if it can, and deletes the oldest ones beyond the cache's size."""
    buffer = io.BytesIO()
    np.savez(buffer, modes=solution.modes, weights=solution.weights)
    with contextlib.suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, buffer.getvalue())
        ours = path.parent.glob("[0-9a-f]" * 64 + "-*.npz")
        total = 0
        for stored in sorted(ours, key=lambda each: -each.stat().st_mtime):
            total += stored.stat().st_size
            if total > _CACHE_BYTES:
                stored.unlink()


class NoiseDraw:
    """Exact values and one draw of unit noise, which serves every noise level and mesh."""

    def __init__(
        self, problem: Problem, reference: Reference, seed: int, points: int | None = None
    ) -> None:
        self._problem = problem
        self._numbers = state_numbers(problem)
        count = points or reference.space.size
        if (total := count * sum(map(len, self._numbers))) > _MOST_VALUES:
            raise InputError(
                f"The two windows hold {total:,} values, and the limit is {_MOST_VALUES:,}. "
                "Shorten the window or measure at fewer points."
            )
        self.size, self.points = total, reference.space.points
        self._exact = [reference.solution.states(numbers) for numbers in self._numbers]
        first, second = (states[-1] for states in self._exact)
        if np.abs(second - first).max() <= 1e-7 * np.abs(first).max():
            raise InputError(
                "The two observations are the same, since their sources are equal. One alone "
                "cannot give both D and σ: make the sources differ."
            )
        peaks = [np.abs(states).max(axis=1, keepdims=True) for states in self._exact]
        if points is not None:
            self.points = scattered(reference.space, points, seed)
            sample = reference.space.interpolation(self.points)
            self._exact = [(sample @ states.T).T for states in self._exact]
        # One stream per state, so that moving a window leaves the other frames' noise alone.
        self._noise = [
            peak * [np.random.default_rng([seed, 1, n]).standard_normal(count) for n in numbers]
            for peak, numbers in zip(peaks, self._numbers, strict=True)
        ]

    def measure(self, noise: float) -> Survey:
        """The observations z = u + δ·max|u|·ξ, for the level δ and the standard normal draw ξ."""
        survey = self._noiseless
        readings = []
        for experiment, draw in zip(survey.experiments, self._noise, strict=True):
            exact = experiment.readings
            assert isinstance(exact, DenseReadings)
            readings.append(exact.with_table(exact.table + noise * draw))
        return survey.with_readings(readings)

    @lazy
    def _noiseless(self) -> Survey:
        problem = self._problem
        sources = (problem.f1, problem.f2) if problem.steady else (problem.f, problem.f)
        times = [None if problem.steady else problem.time_step * each for each in self._numbers]
        first, second = map(Observation, self._exact, sources, times)
        pair = Measurements(problem.domain, self.points, first, second, problem.g, problem.name)
        return pair.survey


def state_numbers(problem: Problem) -> list[Array]:
    """Which states of the reference solution each of the two observations sees."""
    if problem.steady:
        return [np.array([0]), np.array([1])]
    length = round(problem.window / problem.time_step)
    ends = (round(time / problem.time_step) for time in (problem.T1, problem.T2))
    return [np.arange(max(end - length, 0), end + 1) for end in ends]


def scattered(space: Space, count: int, seed: int) -> Array:
    """Points drawn uniformly from the meshed region."""
    generator = np.random.default_rng([seed, 0])
    cells = generator.choice(len(space.cells), count, p=space.volumes / space.volumes.sum())
    weights = generator.dirichlet(np.ones(space.dimension + 1), count)
    return np.einsum("pi,pid->pd", weights, space.points[space.cells[cells]])
