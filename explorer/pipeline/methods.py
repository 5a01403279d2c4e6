"""The methods of recovery by name, and a user's function as one of them."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_field
from explorer.paper import coupled, flattest_state, two_step
from explorer.paper.pair import for_users
from explorer.pipeline.joint_method import METHOD, with_known
from explorer.support.errors import InputError
from explorer.support.records import Registry
from explorer.support.typed import prefixing, without_none
from explorer.survey.checks import check_known
from explorer.survey.survey import SYMBOL_OF, Survey
from explorer.tikhonov.method import Method, Request, Run
from explorer.tikhonov.recovery import Solution, Step

METHODS = Registry[Method](
    "method", {"two-step": two_step.METHOD, "coupled": coupled.METHOD, "joint": METHOD}
)
# The two-step method, by what its second step fits σ to.
STEP_TWO = {"difference": two_step.METHOD, "state": flattest_state.METHOD}


_PASSED_ON = ("alpha1", "alpha2", "h", "H")
_NEVER_USED = ("tau", "order", "optimizer", "tolerance", "step_two", "max_iterations")
_NOT_PASSED_ON = ("penalty", "penalty_sigma", "D_boundary", "sigma_boundary")


def method_from(function: Callable[..., Any], settings: Collection[str]) -> Method:
    """Makes a method of a user's function, which takes the data and returns the coefficients.

    Those of alpha1, alpha2, h and H that the function has as arguments become its settings. So does
    any argument with a number, a truth or text as its default, unless it is among the `settings`.
    """
    arguments = [*inspect.signature(function).parameters.values()][1:]
    defaults = {each.name: each.default for each in arguments}
    passed_on = {name: defaults[name] for name in _PASSED_ON if name in defaults}
    for name, value in passed_on.items():
        is_open = value is None or (value == "auto" and name.startswith("alpha"))
        if not (is_open or (isinstance(value, int | float) and value > 0)):
            raise InputError(f"The method's argument {name} needs a positive default. Add one.")
    options = {
        name: value
        for name, value in defaults.items()
        if isinstance(value, int | float | str) and name not in settings
    }
    unused = [name for name in _PASSED_ON if name not in passed_on]
    return Method(
        recover=partial(_recover, function, passed_on | options),
        parameters=tuple(passed_on),
        options=options,
        ignores=(*unused, *_NEVER_USED, *_NOT_PASSED_ON),
        takes_surveys=True,
    )


def _recover(function: Callable[..., Any], defaults: Mapping[str, Any], request: Request) -> Run:
    """Calls the function, and simulates its answer to get the residuals and the states."""
    given = {name: getattr(request, name) for name in _PASSED_ON if name in defaults}
    used = {**defaults, **without_none(given), **request.own}
    used |= {name: rule for name, rule in request.rules.items() if name in defaults}
    yield None
    found = _coefficients(function(for_users(request.survey), **used), request.survey)
    evaluated = yield from with_known(request, found)
    (last,) = evaluated.steps
    name = " and ".join(SYMBOL_OF[each] for each in found)
    step = Step(name, last.iterates[-1:], True, "the function has returned")
    # These would hold only if its coefficients were exact.
    fields = {k: each for k, each in evaluated.fields.items() if not k.endswith(("_std", "_share"))}
    numbers = {k: used[k] for k in given if isinstance(used[k], int | float)}
    return replace(
        evaluated,
        fields=fields,
        parameters={"h": evaluated.parameters["h"], **numbers},
        steps=(step,),
        warnings=(),
        constants={},
        fit=None,
    )


def _coefficients(answer: Any, survey: Survey) -> dict[str, Field]:
    """Reads the sought coefficients from a function's answer, and checks that they can be
    simulated."""
    found: dict[str, Any] = {}
    for name in survey.unknown:
        value = answer.get(name) if isinstance(answer, Mapping) else getattr(answer, name, None)
        if value is None:
            raise InputError(
                f"The method gave no {name}. Return a dictionary with "
                f"{', '.join(survey.unknown)}, or a draw or a result."
            )
        value = value.fields.get(name) if isinstance(value, Solution) else value
        found[name] = as_field(value, f"The method's {name}", survey.domain)
    with prefixing("The method's answer cannot be simulated"):
        check_known(replace(survey, **found))
    return found
