"""Recovers D and σ in -∇·(D∇u) + σu = f from two interior observations, or from a survey.

import explorer
result = explorer.recover("elliptic-2d", noise=1e-3)
explorer.save(result, "recovery.png")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from explorer.api import (
        add_method,
        add_penalty,
        compare,
        examples,
        explore,
        forward_model,
        load_run,
        plot,
        problem_from_toml,
        recover,
        save,
        simulate,
        study,
        suggest,
    )
    from explorer.errors import InputError, SolverError
    from explorer.io.grids.coefficients import read_raster
    from explorer.io.meshfiles import read_mesh
    from explorer.io.pairs import read_measurements
    from explorer.io.problemfile import load_problem
    from explorer.io.surveyfile import load_survey, make_survey
    from explorer.methods.paper.pair import Measurements
    from explorer.model.survey import Survey
    from explorer.pipeline.result import Result
    from explorer.pipeline.suggestions import Suggestions
    from explorer.synthetic.problem import Problem

__all__ = [
    "InputError",
    "Measurements",
    "Problem",
    "Result",
    "SolverError",
    "Suggestions",
    "Survey",
    "add_method",
    "add_penalty",
    "compare",
    "examples",
    "explore",
    "forward_model",
    "load_problem",
    "load_run",
    "load_survey",
    "make_survey",
    "plot",
    "problem_from_toml",
    "read_measurements",
    "read_mesh",
    "read_raster",
    "recover",
    "save",
    "simulate",
    "study",
    "suggest",
]

# Where each stands, if not in api. They load on first use, so the command line starts at once.
_MODULES = {
    "InputError": "errors",
    "SolverError": "errors",
    "read_raster": "io.grids.coefficients",
    "read_mesh": "io.meshfiles",
    "read_measurements": "io.pairs",
    "load_problem": "io.problemfile",
    "load_survey": "io.surveyfile",
    "make_survey": "io.surveyfile",
    "Measurements": "methods.paper.pair",
    "Survey": "model.survey",
    "Result": "pipeline.result",
    "Suggestions": "pipeline.suggestions",
    "Problem": "synthetic.problem",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'explorer' has no attribute {name!r}")
    module = import_module(f"explorer.{_MODULES.get(name, 'api')}")
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
