"""Runs an optimiser on a least-squares problem, chooses α if asked, and records the iterates."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

from explorer.arrays import Array
from explorer.fem.discrete import DiscreteField
from explorer.methods.recovery import Iterate, Step
from explorer.optimize import conjugate_gradient, gauss_newton
from explorer.optimize.least_squares import LeastSquares, Point
from explorer.optimize.stopping import Stop
from explorer.regularization.weights import choose_weight

OPTIMIZERS = {
    "gauss-newton": (gauss_newton.gauss_newton, gauss_newton.DEFAULT_ITERATIONS),
    "cg": (conjugate_gradient.conjugate_gradient, conjugate_gradient.DEFAULT_ITERATIONS),
}


@dataclass(frozen=True)
class Options:
    alpha: float | None  # None: choose it from the data
    penalty: str = "gradient"
    optimizer: str = "gauss-newton"
    tolerance: float = 1e-3
    max_iterations: int | None = None


def minimize(
    name: str,
    problem: LeastSquares,
    start: Array,
    options: Options,
    noise: Callable[[], float],
    describe: Callable[[Point], tuple[DiscreteField | None, DiscreteField | None]],
    warm: bool,
) -> Generator[Iterate, None, tuple[Step, Point]]:
    """`describe` turns a point into (D, σ); `noise` is asked only to choose α."""
    iterates: list[Iterate] = []
    solves_before = problem.workspace.solves

    def descend() -> Generator[Point, None, Stop]:
        if options.alpha is not None:
            point = problem.with_alpha(options.alpha).at(start)
            yield point
        else:
            point = yield from choose_weight(problem, start, noise())
            if options.optimizer == "cg":
                point = point.problem.at(start)  # its path from the start is what one looks at
                yield point
        optimizer, usual_limit = OPTIMIZERS[options.optimizer]
        return (
            yield from optimizer(point, options.tolerance, options.max_iterations or usual_limit)
        )

    descent = descend()
    while True:
        try:
            point = next(descent)
        except StopIteration as end:
            return Step(name, tuple(iterates), end.value.converged, end.value.reason, warm), point
        solves = problem.workspace.solves - solves_before
        iterates.append(Iterate(*describe(point), point.misfit, point.penalty, solves))
        yield iterates[-1]
