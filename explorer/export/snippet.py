"""The Python that reproduces a result."""

from collections.abc import Mapping
from pprint import pformat
from textwrap import indent
from typing import Any

import numpy as np

from explorer.fem.domains import Box
from explorer.fem.fields.formulas import Formula
from explorer.pipeline.plan import OF_THE_PAIR, settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.settings import OPTIONS, format_option
from explorer.readers.problems import problem_to_toml
from explorer.survey.problem import FIELD_NAMES, Problem

SURVEY_FILE = "survey.toml"
RUN_FILE = "saved.run"
_ENDING = """print(result)
for verdict in result.verdicts.values():
    print(verdict.text)
explorer.save(result, "recovery.png")
"""


def python_snippet(result: Result, has_sources: bool = True) -> str:
    """Without the files that were read, it opens a `SURVEY_FILE` or a `RUN_FILE`.

    User text enters only through repr, so it stays text.
    """
    recipe = result.observed.recipe if has_sources else None
    lines = ["import explorer", ""]
    if result.example is not None:
        source = repr(result.example)
    elif result.problem is not None:
        source = "problem"
        lines.append(f"problem = {_problem(result.problem)}")
    elif not result.observed.is_pair:
        source = "survey"
        lines.append(f"survey = explorer.{_survey(recipe)}")
    else:
        source = "measurements"
        call = (
            f"read_measurements({_arguments(recipe)})"
            if recipe
            else f"load_run({RUN_FILE!r}).measurements"
        )
        lines.append(f"measurements = explorer.{call}")
    options = {
        name: format_option(name, value) if name in ("h", "H") else value
        for name, value in explicit_settings(result, result.example is not None).items()
    }
    arguments = ", ".join(filter(None, [source, _arguments(options)]))
    return "\n".join([*lines, f"result = explorer.recover({arguments})", _ENDING])


def explicit_settings(result: Result, of_example: bool = False) -> dict[str, Any]:
    """With those that the example would set otherwise."""
    settings = result.settings
    if of_example:
        usual = settings_for(str(result.example), {})
        differing = (k for k in OPTIONS if getattr(settings, k) != getattr(usual, k))
        return {
            k: value for k in differing if (value := getattr(settings, k)) is not None
        } | settings.chosen()
    if result.observed.is_pair:
        return settings.chosen()
    # Snapshots have become a survey, which holds their points and times.
    return settings.changed(**dict.fromkeys(OF_THE_PAIR)).chosen()


def _survey(recipe: Mapping[str, Any] | None) -> str:
    if recipe is None:
        return f"load_survey({SURVEY_FILE!r})  # as save(result, {SURVEY_FILE!r}) writes it"
    if "file" in recipe:
        return f"load_survey({recipe['file']!r})"
    keys = {key: value for key, value in recipe["keys"].items() if key.isidentifier()}
    text = {key: pformat(value, width=84, sort_dicts=False) for key, value in keys.items()}
    lines = (indent(f"{key}={value},\n", "    ") for key, value in text.items())
    return f"make_survey(\n{''.join(lines)})"


def _arguments(values: Any) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if name.isidentifier())


def _problem(problem: Problem) -> str:
    fields = {name: each for name in FIELD_NAMES if (each := getattr(problem, name)) is not None}
    if (
        problem.experiment
        or type(problem.domain) is not Box
        or not all(isinstance(each, Formula) for each in fields.values())
    ):
        lines = problem_to_toml(problem).splitlines(keepends=True)
        return "explorer.problem_from_toml(\n" + "".join(f"    {line!r}\n" for line in lines) + ")"
    values: dict[str, Any] = {name: each.text for name, each in fields.items()}
    values["domain"] = np.transpose([problem.domain.lower, problem.domain.upper]).ravel().tolist()
    times = () if problem.steady else ("T1", "T2", "window", "time_step")
    values |= {name: getattr(problem, name) for name in (*times, "reference_h")}
    return "explorer.Problem(\n" + "".join(f"    {k}={v!r},\n" for k, v in values.items()) + ")"
