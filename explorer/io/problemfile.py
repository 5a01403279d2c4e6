"""The versioned TOML file that holds a problem."""

from pathlib import Path

from explorer.errors import InputError
from explorer.files import PathLike, Upload
from explorer.io.folders import Folder
from explorer.io.serial import experiment_tables, problem_from_dict, problem_to_dict
from explorer.io.toml import in_file, read_toml
from explorer.synthetic.problem import FIELD_NAMES, Problem

# Version 2 adds surveys, Gaussian bumps and the setting outliers. Other files are written as 1.
VERSION = 2


def load_problem(file: PathLike | Upload) -> Problem:
    """A file on disk may name grids and meshes relative to itself; an upload may not."""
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


def needs_version_2(problem: Problem) -> bool:
    fields = (getattr(problem, name) for name in (*FIELD_NAMES, "c"))
    shapes = {bump.shape for each in fields for bump in getattr(each, "bumps", ())}
    return bool(problem.experiment) or "outliers" in problem.settings or "gaussian" in shapes


def problem_to_toml(problem: Problem) -> str:
    """The text of a problem file that needs no other file."""
    import tomli_w

    return tomli_w.dumps(
        {
            "version": VERSION if needs_version_2(problem) else 1,
            **problem_to_dict(problem),
        }
    )
