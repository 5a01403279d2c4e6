"""The Python that reproduces a result."""

from typing import Any

import numpy as np

from explorer.export.readings import as_arguments, form_of
from explorer.fem.domains import Box
from explorer.fem.fields.formulas import Formula
from explorer.pipeline.plan import settings_for
from explorer.pipeline.problem import FIELD_NAMES, TIME_KEYS, Problem, problem_to_toml
from explorer.pipeline.result import Result
from explorer.pipeline.settings import format_option

_ENDING = """print(result)
for verdict in result.verdicts.values():
    print(verdict.text)
explorer.save(result, "recovery.png")
"""


def python_snippet(result: Result, has_sources: bool = True) -> str:
    """A script that makes this result again.

    Without the files that were read, it opens a `SURVEY_FILE` or a `RUN_FILE`. A user's text enters
    only through repr, so it stays text.
    """
    recipe = result.observed.recipe if has_sources else None
    lines = ["import explorer", ""]
    if result.example is not None:
        source = repr(result.example)
    elif result.problem is not None:
        source = "problem"
        lines.append(f"problem = {_problem(result.problem)}")
    else:
        form = form_of(result.observed)
        source = form.kind.lower()
        lines.append(f"{source} = explorer.{form.call(recipe)}")
    options = {
        name: format_option(name, value) if name in ("h", "H") else value
        for name, value in explicit_settings(result, result.example is not None).items()
    }
    arguments = ", ".join(filter(None, [source, as_arguments(options)]))
    return "\n".join([*lines, f"result = explorer.recover({arguments})", _ENDING])


def explicit_settings(result: Result, of_example: bool = False) -> dict[str, Any]:
    """The settings that a script or a problem file must name to give this result again.

    With `of_example`, they include those that the example would set otherwise.
    """
    settings = result.settings
    if not of_example:
        return settings.changed(**dict.fromkeys(form_of(result.observed).held_settings)).chosen()
    usual = vars(settings_for(str(result.example), {}))
    differing = {k: each for k, each in vars(settings).items() if each not in (None, usual.get(k))}
    return differing | settings.chosen()


def _problem(problem: Problem) -> str:
    """Python for a problem: a plain call if formulas on a box describe it, and else its TOML."""
    fields = {name: each for name in FIELD_NAMES if (each := getattr(problem, name)) is not None}
    are_formulas = all(isinstance(each, Formula) for each in fields.values())
    if problem.experiment or type(problem.domain) is not Box or not are_formulas:
        lines = problem_to_toml(problem).splitlines(keepends=True)
        return "explorer.problem_from_toml(\n" + "".join(f"    {line!r}\n" for line in lines) + ")"
    values: dict[str, Any] = {name: each.text for name, each in fields.items()}
    values["domain"] = np.transpose([problem.domain.lower, problem.domain.upper]).ravel().tolist()
    times = () if problem.steady else TIME_KEYS
    values |= {name: getattr(problem, name) for name in (*times, "reference_h")}
    return "explorer.Problem(\n" + "".join(f"    {k}={v!r},\n" for k, v in values.items()) + ")"
