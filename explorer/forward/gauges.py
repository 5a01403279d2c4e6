"""Extends a solver with Dirichlet nodes to held bodies, and to the flows that sensors read."""

import numpy as np

from explorer.fem.solvers import Solve
from explorer.forward.assembly import Assembly
from explorer.support.arrays import Array, Sparse


def extended(solve: Solve, matrix: Sparse, assembly: Assembly) -> Solve:
    """Returns the solver of the whole experiment, from one that holds all `fixed` nodes at zero."""
    if assembly.held:
        solve = _with_free_jumps(solve, matrix, assembly.held)
    return _with_flows(solve, matrix, assembly.gauges) if assembly.gauges else solve


def _with_free_jumps(solve: Solve, matrix: Sparse, held: list[tuple[int, int]]) -> Solve:
    """Lets u at each held wall trade against the jump there, while their sum stays the level.

    Each such direction is extended so that it loads no free node, and then solved for on its own.
    """
    directions = np.zeros((matrix.shape[0], len(held)))
    for column, (wall, jump) in enumerate(held):
        directions[[wall, jump], column] = 1, -1
    shapes = directions - solve(matrix @ directions)
    weights = np.linalg.solve(directions.T @ (matrix @ shapes), shapes.T)
    return lambda right: solve(right) + shapes @ (weights @ right)


def _with_flows(solve: Solve, matrix: Sparse, gauges: dict[int, Array]) -> Solve:
    """Puts the flow through each gauge into its own unknown.

    That flow is the reaction eᵀ(Kv - b), for the gauge's nodes e. It is more accurate than D·∇u,
    and for v = K⁻¹b it is linear in b. The map is kept symmetric, so that it is its own adjoint.
    """
    carriers = [*gauges]
    nodes = np.column_stack([*gauges.values()]) * 1.0
    reactions = solve(matrix @ nodes) - nodes

    def with_flows(right: Array) -> Array:
        found = solve(right) + reactions @ right[carriers]
        found[carriers] += reactions.T @ right
        return found

    return with_flows
