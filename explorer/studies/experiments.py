"""Experiments on the problem itself: stability, non-uniqueness, and division by a derivative."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.domains import Box, Domain
from explorer.fields.base import Field
from explorer.methods.paper.pair import Measurements
from explorer.pipeline.store import World
from explorer.support.arrays import Array
from explorer.synthetic.forward import solve_parabolic, solve_steady
from explorer.synthetic.noise import state_numbers
from explorer.synthetic.problem import Problem

_STABILITY_CELLS = {1: 512, 2: 64, 3: 14}


@dataclass(frozen=True)
class Stability:
    distances: dict[str, tuple[Array, Array]]  # by coefficient: of the data, and of itself
    exponents: dict[str, float]


def stability(world: World) -> Generator[None, None, Stability]:
    """Perturbs D, and then σ, by waves. Yields after each forward solve.

    A wave's height falls as its frequency rises, which keeps its H¹ norm bounded, as the
    stability theorems ask.
    """
    problem, domain = world.problem, world.problem.domain
    cells = _STABILITY_CELLS[domain.dimension]
    space = domain.mesh(1 / cells)
    ends = np.array([numbers[-1] for numbers in state_numbers(problem)])

    def observe(changed: Problem) -> Array:
        if problem.steady:
            return solve_steady(changed, space).states(ends)
        return solve_parabolic(changed, space, int(ends[-1])).states(ends)

    original, distances = observe(problem), {}
    energy = space.mass + domain.extent**2 * space.stiffness
    for name in ("D", "sigma"):
        field: Field = getattr(problem, name)
        values = field(space.points)
        size = values.min() if name == "D" else values.mean() or 1 / domain.extent**2
        pairs = []
        for waves in np.unique(np.geomspace(1, max(cells / 8, 3), 5).round()):
            for height in size / waves * np.array([0.5, 0.05, 0.005]):
                rippled: Any = {name: _Rippled(field, domain, waves, height)}
                changed = replace(problem, **rippled)
                gaps = observe(changed) - original
                change = space.norm(getattr(changed, name)(space.points) - values)
                pairs.append((sum(np.sqrt(gap @ (energy @ gap)) for gap in gaps), change))
                yield
        distances[name] = tuple(np.array(pairs).T)
    beta = 2.0 if world.positivity.beta is None else world.positivity.beta
    # With D unchanged, Theorem 2.2 gives σ the exponent 1/2.
    return Stability(distances, {"D": 1 / (2 * (1 + beta)), "sigma": 0.5})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _Rippled:
    """A field plus a wave, cut off at zero."""

    field: Field
    domain: Domain
    waves: float
    height: float

    def __call__(self, x: Array, y: Array | None = None, z: Array | None = None) -> Array:
        points = np.column_stack([along for along in (x, y, z) if along is not None])
        phases = 2 * np.pi * self.waves * (points - self.domain.lower) / self.domain.extent
        return np.maximum(self.field(points) + self.height * np.sin(phases).prod(axis=1), 0)


@dataclass(frozen=True)
class NonUniqueness:
    x: Array
    times: Array
    first: Array  # u at `times`, for D = 1 and σ = π²
    second: Array  # for D = 2 and σ = 0
    all_times: Array
    gaps: Array  # their largest difference at each of `all_times`


def non_uniqueness() -> NonUniqueness:
    """The example that opens the paper's Section 4: f = 0, g = 0 and u0 = sin(πx)."""
    space, step, steps = Box.unit(1).mesh(1 / 400), 1e-3, 200
    first, second = (
        solve_parabolic(
            Problem(domain=Box.unit(1), D=D, sigma=sigma, f=0, g=0, u0="sin(pi*x)", time_step=step),
            space,
            steps,
        ).states(np.arange(steps + 1))
        for D, sigma in ((1, np.pi**2), (2, 0))
    )
    shown, all_times = np.array([0, 25, 50, 100]), step * np.arange(steps + 1)
    gaps = np.abs(first - second).max(axis=1)
    return NonUniqueness(
        space.points[:, 0], all_times[shown], first[shown], second[shown], all_times, gaps
    )


@dataclass(frozen=True)
class NaiveDivision:
    x: Array
    w: Array
    slope: Array
    D: Array
    true_w: Array
    true_slope: Array
    true_D: Array

    @property
    def error(self) -> float:
        """The median relative error; the mean is ruled by a few divisions by almost zero."""
        return float(np.median(np.abs(self.D / self.true_D - 1)))


def naive_division(measurements: Measurements, world: World, cells: int = 400) -> NaiveDivision:
    """In 1-D, q·w' = c - ∫F, so q follows by dividing by a difference quotient of the data.

    To be generous to the idea, the constant c is taken from the truth.
    """
    order = np.argsort(measurements.points[:, 0])[:: max(len(measurements.points) // cells, 1)]
    points = measurements.points[order]
    x, middles = points[:, 0], (points[1:] + points[:-1]) / 2
    z1, z2 = (each.values[-1, order] for each in measurements.observations)
    f1, f2 = (each.source(points, each.end) for each in measurements.observations)
    w, F = z2 / z1 - 1, f2 * z1 - f1 * z2
    true_w = world.fields["w_fit"](points)
    slope, true_slope = np.diff(w) / np.diff(x), np.diff(true_w) / np.diff(x)
    flux = -np.cumsum(F * np.gradient(x))[:-1]
    flux += np.mean(world.fields["q"](middles) * true_slope - flux)
    D = flux / slope / ((z1[1:] + z1[:-1]) / 2) ** 2
    return NaiveDivision(
        middles[:, 0], w[1:], slope, D, true_w[1:], true_slope, world.problem.D(middles)
    )
