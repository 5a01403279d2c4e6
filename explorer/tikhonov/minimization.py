"""Runs an optimiser on a Tikhonov functional, chooses α if asked, and records the iterates."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

from explorer.fem.functions import DiscreteField
from explorer.support.arrays import Array
from explorer.tikhonov.classical_rules import choose_classically
from explorer.tikhonov.least_squares import FINE, Evaluation, LeastSquares
from explorer.tikhonov.optimizers import GAUSS_NEWTON, OUT_OF_WORK, Optimizer, Stop
from explorer.tikhonov.parameter_choice import WeightRule, choose_weight
from explorer.tikhonov.penalties import GRADIENT, PenaltyKind
from explorer.tikhonov.recovery import Iterate, Step

_NONE_FOUND = (
    "The rule {} finds no α for {} among those that it tries, and has taken the one at their end. "
    "Do not rely on that: set α to auto."
)


@dataclass(frozen=True)
class Minimization:
    """How one functional is minimised."""

    alpha: float | None  # None: choose it from the data
    penalty: PenaltyKind = GRADIENT
    optimizer: Optimizer = GAUSS_NEWTON
    tolerance: float = 1e-3
    max_iterations: int | None = None
    rule: str = "auto"  # by which the data choose α

    @property
    def may_start_anywhere(self) -> bool:
        """Whether the answer is independent of the start, so that a warm start is allowed.

        The path matters to a run that is cut short, and to the search for α.
        """
        cut_short = self.optimizer.stopped_early or self.max_iterations is not None
        return not cut_short and self.alpha is not None


def minimize(
    name: str,
    problem: LeastSquares,
    start: Array,
    how: Minimization,
    rule: Callable[[], WeightRule],
    describe: Callable[[Evaluation], tuple[DiscreteField | None, DiscreteField | None]],
    warm: bool,
) -> Generator[Iterate, None, tuple[Step, Evaluation, tuple[str, ...]]]:
    """Minimises the functional from `start`, yields each iterate, and returns the finished step.

    With that come its last point and any warnings. `describe` turns a point into (D, σ), and
    `rule` is asked only if α is to be chosen.
    """
    iterates: list[Iterate] = []
    doubts: list[str] = []
    solves_before = problem.workspace.solves
    limit = how.max_iterations or how.optimizer.iterations

    def descend() -> Generator[Evaluation, None, Stop]:
        if how.alpha is not None:
            point = problem.with_alpha(how.alpha).at(start)
            yield point
        else:
            if how.rule == "auto":
                point = yield from choose_weight(problem, start, rule())
            else:
                point, is_found = yield from choose_classically(how.rule, problem, start, rule())
                doubts.extend([_NONE_FOUND.format(how.rule, name)] * (not is_found))
            if how.optimizer.stopped_early:
                point = point.problem.at(start)
                yield point
        return (yield from how.optimizer.descend(point, how.tolerance, limit))

    def persevere() -> Generator[Evaluation, None, Stop]:
        """The plateaus of total variation can defeat the coarse preconditioner."""
        stop = yield from descend()
        has_reserve = how.max_iterations is None and problem.preconditioning is not FINE
        if stop is OUT_OF_WORK and how.penalty.keeps_edges and has_reserve:
            finer = replace(point.problem, preconditioning=FINE).at(point.coefficient)
            stop = yield from how.optimizer.descend(finer, how.tolerance, limit)
        return stop

    descent = persevere()
    while True:
        try:
            point = next(descent)
        except StopIteration as end:
            step = Step(name, tuple(iterates), end.value.converged, end.value.reason, warm)
            return step, point, tuple(doubts)
        solves = problem.workspace.solves - solves_before
        iterates.append(Iterate(*describe(point), point.misfit, point.penalty, solves))
        yield iterates[-1]
