"""The versioned TOML file that holds a problem."""

from pathlib import Path

from explorer.readers.documents import Folder, in_file, read_toml
from explorer.readers.stored import (
    experiment_tables,
    problem_from_dict,
    problem_to_dict,
)
from explorer.support.errors import InputError
from explorer.support.files import PathLike, Upload, noting_inputs
from explorer.survey.problem import Problem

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
    """Whether an upload is a problem file, and not a survey file, which has no truth."""
    try:
        keys = read_toml(file, VERSION)[1] if file.suffix == ".toml" else {}
        entries = experiment_tables(keys.get("experiment", {}))
    except InputError:
        return False
    own = keys.keys() & {"f1", "u0", "fit", "reference_h", "settings"}
    return bool(own or any(each.keys() & {"times", "grid"} for each in entries))


def problem_to_toml(problem: Problem) -> str:
    """The text of a problem file that needs no other file."""
    import tomli_w

    return tomli_w.dumps({"version": VERSION, **problem_to_dict(problem)})
