"""Simulated measurements: the reference solution plus the paper's noise."""

import numpy as np

from explorer.errors import InputError
from explorer.fem.space import Space
from explorer.methods.paper.pair import Measurements, Observation
from explorer.model.survey import Survey
from explorer.support.arrays import Array
from explorer.synthetic.problem import Problem
from explorer.synthetic.reference import Reference

_MOST_VALUES = 40_000_000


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
        problem = self._problem
        sources = (problem.f1, problem.f2) if problem.steady else (problem.f, problem.f)
        first, second = (
            Observation(
                exact + noise * draw,
                source,
                None if problem.steady else problem.time_step * numbers,
            )
            for exact, draw, source, numbers in zip(
                self._exact, self._noise, sources, self._numbers, strict=True
            )
        )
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
