"""The two-step method's quantities for the true coefficients and noise-free data."""

from explorer.fem.discrete import DiscreteField
from explorer.methods.paper.constants import equivalent_fields
from explorer.methods.paper.snapshots import Snapshots
from explorer.synthetic.noise import state_numbers
from explorer.synthetic.problem import Problem
from explorer.synthetic.reference import Reference


def exact_fields(problem: Problem, reference: Reference) -> dict[str, DiscreteField]:
    space, solution = reference.space, reference.solution
    ends = [int(numbers[-1]) for numbers in state_numbers(problem)]
    u1, u2 = (solution.states(end) for end in ends)
    if problem.steady:
        f1, f2 = problem.f1(space.points), problem.f2(space.points)
    else:
        step = problem.time_step
        f1, f2 = (
            problem.f(space.points, end * step) - (u - solution.states(end - 1)) / step
            for end, u in zip(ends, (u1, u2), strict=True)
        )
    nodal = equivalent_fields(Snapshots(space, u1, u2, f1, f2), problem.D(space.points))
    return {name: DiscreteField(space, values) for name, values in nodal.items()}
