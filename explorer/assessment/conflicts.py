"""Bounds and priors of the user's that the readings contradict."""

from scipy.special import chdtri

from explorer.assessment.thresholds import CONFLICT_CHANCE
from explorer.inference.priors import stated_prior
from explorer.inference.state import FitState


def conflicts(state: FitState) -> list[str]:
    """Each as a clause with its remedy."""
    return [*_with_bounds(state), *_with_priors(state)]


def _with_bounds(state: FitState) -> list[str]:
    """By the score test, with a degree of freedom for each weight that a bound holds.

    A wrong bound leaves a pattern, which then passes for correlated noise and blunts that test.
    So beside a pattern, resting on a bound is reason enough.
    """
    members = (member for each in state.parameters.values() for member in each.members)
    held = [each for each in members if each.rests_on_stated_bound(state.vector)]
    if not held:
        return []
    gradient = state.gradient()
    limit = chdtri(state.is_on_a_bound.sum(), CONFLICT_CHANCE)
    if state.pattern == 1 and gradient @ state.laplace.solve(gradient) < limit:
        return []
    names = ", ".join(each.name for each in held[:6])
    return [f"the readings pull {names} beyond a bound, so widen it or check the model"]


def _with_priors(state: FitState) -> list[str]:
    """If a prior is right, the estimate's distance from it has the variance prior - posterior."""
    names = []
    for each in state.parameters.constants:
        if each.sought and each.sought.prior:
            mean, std = stated_prior(each)
            # Where the readings add next to nothing, that difference is rounding.
            variance = max(std**2 - state.laplace.variance_of(each.key), (0.01 * std) ** 2)
            if (state.vector[each.first] - mean) ** 2 > variance * chdtri(1, CONFLICT_CHANCE):
                names.append(each.name)
    clause = f"the readings contradict the prior of {', '.join(names[:6])}, so check that"
    return [clause] if names else []
