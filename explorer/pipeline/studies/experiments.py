"""The paper's own experiments, and those on the problem itself, such as its stability.

Several variants look at the truth, which no real recovery can. Their names say so.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from explorer.fem.domains import Box, Domain
from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField
from explorer.paper.meshed_pair import Noise, Snapshots, take_snapshots
from explorer.paper.pair import Measurements
from explorer.paper.two_step import PotentialStep
from explorer.pipeline.plan import settings_for
from explorer.pipeline.problem import Problem
from explorer.pipeline.result import Result, fitted_pair
from explorer.pipeline.session import Progress, Session
from explorer.pipeline.store import World
from explorer.pipeline.studies.sweep import WORKER_STORE
from explorer.pipeline.synthetic.pairs import solve_parabolic, solve_steady, state_numbers
from explorer.support.arrays import Array
from explorer.support.process import one_blas_thread
from explorer.tikhonov.least_squares import Workspace
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.optimizers import OPTIMIZERS
from explorer.tikhonov.recovery import Solution, finish

EXAMPLE = "elliptic-2d"
SETTINGS = {"noise": 0.02, "h": 1 / 50, "H": 1 / 50}
ALPHA1_GRID = (1e-6, 3e-7, 1e-7, 3e-8)
ALPHA2_GRID = (1e-4, 1e-6, 1e-7, 1e-8)
_ALPHAS = 10.0 ** np.arange(-4, -11.1, -0.5)
_FINE_H = {1: 1 / 400, 2: 1 / 100}
_STABILITY_CELLS = {1: 512, 2: 64, 3: 14}


def compare_schemes(
    session: Session, seed: int = 0
) -> Generator[Progress, None, dict[str, Result]]:
    """Runs the paper's comparison of the two-step scheme with the coupled one.

    Each scheme gets the α1 and α2 on one grid that minimise its e_D + e_σ. The tuning looks at the
    truth, as the paper's does. It runs Gauss-Newton, which reaches the same minimiser sooner; the
    results come from the paper's conjugate gradients.
    """
    # Warm starts would let what was solved before decide a near tie.
    session, results = Session(session.store_for(EXAMPLE), warm=False), {}
    for method in ("two-step", "coupled"):
        base = settings_for(EXAMPLE, SETTINGS | {"method": method, "seed": seed})
        base = base.changed(H=None) if method == "coupled" else base
        scores = {}
        for weights in product(ALPHA1_GRID, ALPHA2_GRID):
            settings = base.changed(alpha1=weights[0], alpha2=weights[1])
            trial = yield from session.run(EXAMPLE, settings.changed(tolerance=2e-3))
            scores[settings] = (trial.error_D or 0) + (trial.error_sigma or 0)
        best = min(scores, key=lambda settings: scores[settings])
        results[method] = yield from session.run(EXAMPLE, best.changed(optimizer="cg"))
    return results


def sigma_variants(example: str, noise: float, seed: int) -> dict[str, Any]:
    """The error in σ from several variants of step two, to find out why the paper's is smaller.

    Each variant removes one possible cause, such as the error of D, the coarse mesh or the choice
    of α2.
    """
    with one_blas_thread():
        return _variants(example, noise, seed)


def _variants(example: str, noise: float, seed: int) -> dict[str, Any]:
    settings = settings_for(example, {"noise": noise, "seed": seed})
    result = finish(Session(WORKER_STORE, warm=False).run(example, settings))
    assert result.world is not None
    truth, problem, measurements = result.world.truth, result.world.problem, fitted_pair(result)
    fine = result.world.reference.space
    true_D = DiscreteField(fine, problem.D(fine.points))

    def on_mesh(H: float) -> tuple[Snapshots, Workspace]:
        space = WORKER_STORE.space(problem.domain, H)
        project = WORKER_STORE.projection(space, measurements.points)
        data = take_snapshots(measurements, space, project, result.parameters.get("tau"), 1)
        return data, Workspace(space)

    usual, finer = on_mesh(result.parameters["H"]), on_mesh(_FINE_H[problem.domain.dimension])
    space = usual[0].space
    paper_alpha = result.parameters["alpha2"]

    def fit(
        D: DiscreteField,
        options: Minimization,
        known: bool = False,
        start: DiscreteField | None = None,
        mesh: tuple[Snapshots, Workspace] = usual,
    ) -> Solution:
        boundary = problem.sigma if known else None
        step = PotentialStep(mesh[0], D, mesh[1], options, Noise(lambda: (0, 0)), boundary)
        return finish(step.solving(options, start))

    def error(sigma: DiscreteField | None) -> float:
        assert sigma is not None
        return float(truth.error("sigma", sigma) or 0)

    def at(D: DiscreteField, alpha: float, **changes: Any) -> float:
        return error(fit(D, Minimization(alpha), **changes).fields["sigma"])

    ones = DiscreteField(space, np.ones(space.size))
    early = fit(
        result.D,
        Minimization(paper_alpha, optimizer=OPTIMIZERS["cg"], max_iterations=60),
        start=ones,
    )
    return {
        "example": example,
        "noise": noise,
        "as stated": result.error_sigma,
        "on Ω' only": truth.interior_error("sigma", result.sigma),
        "best CG iterate": min(error(each.sigma) for each in early.step.iterates),
        "best α2": min(at(result.D, alpha) for alpha in _ALPHAS),
        "true D": at(true_D, paper_alpha),
        "true D, fine H": at(true_D, paper_alpha, mesh=finer),
        "true D, fine H, best α2": min(at(true_D, alpha, mesh=finer) for alpha in _ALPHAS[::2]),
        "true boundary σ": at(result.D, paper_alpha, known=True),
        "true boundary σ, best α2": min(at(result.D, alpha, known=True) for alpha in _ALPHAS),
    }


@dataclass(frozen=True)
class Stability:
    """How far the data moved when each coefficient was perturbed, and the proven exponents.

    Conditional Hölder stability says that ‖change of the coefficient‖ ≤ C·‖change of the
    data‖^exponent.
    """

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
    """The solutions for two different media, which agree up to the error of the mesh."""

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
    """The steps of a recovery by division at the points `x`, each with its true counterpart."""

    x: Array
    w: Array
    slope: Array
    D: Array
    true_w: Array
    true_slope: Array
    true_D: Array

    @property
    def error(self) -> float:
        """The median relative error of D.

        The mean would be ruled by a few divisions by almost zero.
        """
        return float(np.median(np.abs(self.D / self.true_D - 1)))


def naive_division(measurements: Measurements, world: World, cells: int = 400) -> NaiveDivision:
    """Recovers D on a line by dividing by a difference quotient, to show why that fails.

    Integrating −(q·w')' = F gives q·w' = c − ∫F, and then D = q/z1². To be generous to the idea,
    the constant c is taken from the truth.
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
