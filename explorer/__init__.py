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
        diffusion_step,
        examples,
        explore,
        figure,
        forward_model,
        load_run,
        plot,
        potential_step,
        problem_from_toml,
        rates,
        recover,
        save,
        simulate,
        spectrum,
        study,
        suggest,
    )
    from explorer.paper.pair import Measurements
    from explorer.paper.reading import read_measurements
    from explorer.pipeline.problem import Problem, load_problem
    from explorer.pipeline.result import Result
    from explorer.pipeline.spectra import Spectrum
    from explorer.pipeline.suggestions import Suggestions
    from explorer.readers.grids.files import read_raster
    from explorer.readers.meshes import read_mesh
    from explorer.readers.surveys import load_survey, make_survey
    from explorer.support.errors import InputError, SolverError
    from explorer.survey.survey import Survey
    from explorer.tikhonov.problem import Tikhonov

__all__ = [
    "InputError",
    "Measurements",
    "Problem",
    "Result",
    "SolverError",
    "Spectrum",
    "Suggestions",
    "Survey",
    "Tikhonov",
    "add_method",
    "add_penalty",
    "compare",
    "diffusion_step",
    "examples",
    "explore",
    "figure",
    "forward_model",
    "load_problem",
    "load_run",
    "load_survey",
    "make_survey",
    "plot",
    "potential_step",
    "problem_from_toml",
    "rates",
    "read_measurements",
    "read_mesh",
    "read_raster",
    "recover",
    "save",
    "simulate",
    "spectrum",
    "study",
    "suggest",
]

# Where each stands, if not in api. They load on first use, so the command line starts at once.
_MODULES = {
    "InputError": "support.errors",
    "SolverError": "support.errors",
    "read_raster": "readers.grids.files",
    "read_mesh": "readers.meshes",
    "read_measurements": "paper.reading",
    "load_survey": "readers.surveys",
    "make_survey": "readers.surveys",
    "Measurements": "paper.pair",
    "Survey": "survey.survey",
    "Problem": "pipeline.problem",
    "load_problem": "pipeline.problem",
    "Result": "pipeline.result",
    "Spectrum": "pipeline.spectra",
    "Tikhonov": "tikhonov.problem",
    "Suggestions": "pipeline.suggestions",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'explorer' has no attribute {name!r}")
    module = import_module(f"explorer.{_MODULES.get(name, 'api')}")
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
