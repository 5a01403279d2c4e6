"""What an optimiser is, and why it stops."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

from explorer.optimize.least_squares import Evaluation
from explorer.support.formatting import counted


@dataclass(frozen=True)
class Stop:
    converged: bool
    reason: str


@dataclass(frozen=True, kw_only=True)
class Optimizer:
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
    return Stop(False, f"it reached its limit of {counted(limit, 'iteration')}")
