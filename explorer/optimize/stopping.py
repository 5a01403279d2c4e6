"""Why an optimiser stopped."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stop:
    converged: bool
    reason: str


CONVERGED = Stop(True, "a further step would change the field by less than the tolerance")
STALLED = Stop(False, "no step along the search direction lowered the objective")
OUT_OF_WORK = Stop(False, "it used up its budget of PDE solves")


def out_of_iterations(limit: int) -> Stop:
    return Stop(False, f"it reached its limit of {limit} iteration{'s' * (limit != 1)}")
