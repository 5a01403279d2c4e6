"""The paper's two steps, posed for any source just as `recover` poses them."""

import warnings
from typing import Any

from explorer.paper import two_step
from explorer.paper.flattest_state import FlattestStateStep
from explorer.paper.meshed_pair import MeshedPair, contrast_warnings
from explorer.pipeline.plan import Plan, Source, is_exact, make_plan, request_for, settings_for
from explorer.pipeline.rules import is_rule
from explorer.pipeline.store import Store
from explorer.support import limits
from explorer.support.errors import InputError
from explorer.tikhonov.method import Memory, Request
from explorer.tikhonov.observations import given_coefficient
from explorer.tikhonov.problem import Tikhonov
from explorer.tikhonov.recovery import Solution

KINDS = {"difference": two_step.PotentialStep, "state": FlattestStateStep}


def _prepared(
    source: Source, options: dict[str, Any], store: Store
) -> tuple[Plan, MeshedPair, Request]:
    if options.get("method") not in (None, "two-step"):
        raise InputError("The steps are those of the two-step method. Remove method.")
    plan = make_plan(source, settings_for(source, options | {"method": "two-step"}), store)
    request = request_for(plan, Memory().about(plan.remembered.keys, store), limits.JOINT_UNKNOWNS)
    pair = MeshedPair(request)
    notes = [*plan.notes]
    if plan.outliers:
        notes.append(
            f"Outliers were set aside: {len(plan.outliers)}. To fit all, set outliers to keep."
        )
    for each in notes:
        warnings.warn(each, stacklevel=4)
    return plan, pair, pair.with_meshes(request)


def diffusion_step(source: Source, options: dict[str, Any], store: Store) -> Tikhonov:
    """Poses step one."""
    plan, pair, request = _prepared(source, options, store)
    assert request.h is not None
    step = two_step.step_one(pair, request, request.h)
    for each in contrast_warnings(step.nodal["z1"]):
        warnings.warn(each, stacklevel=3)
    return step.offering(request.alpha1, is_given=_is_given(plan.settings.alpha1))


def potential_step(source: Source, D: Any, options: dict[str, Any], store: Store) -> Tikhonov:
    """Poses step two for that D, which may also be a solution of step one, or "exact"."""
    plan, pair, request = _prepared(source, options, store)
    assert request.H is not None
    if isinstance(D, str) and is_exact(D):
        if plan.data.world is None:
            raise InputError("D is exact, but measurements have no true D. Give a field.")
        D = plan.data.world.problem.D
    given = given_coefficient(D.D if isinstance(D, Solution) else D, "D", plan.given.domain)
    step = two_step.step_two(KINDS[plan.settings.step_two], given, pair, request, request.H)
    return step.offering(request.alpha2, is_given=_is_given(plan.settings.alpha2))


def _is_given(alpha: float | str | None) -> bool:
    return isinstance(alpha, float) or is_rule(alpha)
