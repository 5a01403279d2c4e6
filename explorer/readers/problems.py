"""The versioned TOML file that holds a problem."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from explorer.readers.documents import Folder, in_file, read_toml
from explorer.readers.stored import (
    experiment_tables,
    has_new_geometry,
    problem_from_dict,
    problem_to_dict,
)
from explorer.support.errors import InputError
from explorer.support.files import PathLike, Upload, noting_inputs
from explorer.survey.problem import FIELD_NAMES, Problem
from explorer.survey.survey import COEFFICIENTS

# Version 2 adds surveys, Gaussian bumps and the setting outliers; 3 a region and a window of 0;
# 4 the setting step_two, bodies, symmetry, anisotropy and strokes; 5 the setting D_boundary.
VERSION = 5


@noting_inputs
def load_problem(file: PathLike | Upload) -> Problem:
    """Reads a problem file. It names its rasters and meshes relative to itself."""
    name, stored = read_toml(file, VERSION)
    folder = Folder() if isinstance(file, Upload) else Folder(Path(file).parent)
    with in_file(name):
        return problem_from_dict({"name": Path(name).stem, **stored}, folder)


def is_problem_file(file: Upload) -> bool:
    """And not a survey file, which has readings in place of a truth."""
    try:
        keys = read_toml(file, VERSION)[1] if file.suffix == ".toml" else {}
        entries = experiment_tables(keys.get("experiment", {}))
    except InputError:
        return False
    own = keys.keys() & {"f1", "u0", "fit", "reference_h", "settings"}
    return bool(own or any(each.keys() & {"times", "grid"} for each in entries))


def least_version(problem: Problem | None, settings: Mapping[str, Any]) -> int:
    """The oldest that holds all of this, so that earlier releases can read what they know."""
    settings = {**(problem.settings if problem else {}), **settings}
    is_survey = problem is not None and bool(problem.experiment)
    fields = [getattr(problem, name, None) for name in (*FIELD_NAMES, "c")]
    if "D_boundary" in settings:
        return 5
    if "step_two" in settings or any(getattr(each, "strokes", ()) for each in fields):
        return 4
    if problem and is_survey and _needs_version_4(problem):
        return 4
    if settings.get("region") is not None or settings.get("window") in (0, "0"):
        return 3
    shapes = {bump.shape for each in fields for bump in getattr(each, "bumps", ())}
    return 2 if is_survey or "outliers" in settings or "gaussian" in shapes else 1


def _needs_version_4(problem: Problem) -> bool:
    has_more = problem.baseline or problem.fit.keys() - COEFFICIENTS
    return bool(has_more) or has_new_geometry(problem.true_survey)


def problem_to_toml(problem: Problem) -> str:
    """The text of a problem file that needs no other file."""
    import tomli_w

    return tomli_w.dumps(
        {
            "version": least_version(problem, {}),
            **problem_to_dict(problem),
        }
    )
