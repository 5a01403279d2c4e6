"""Which view a dropped file belongs to, wherever it was dropped."""

import re
from contextlib import suppress

from explorer.app.form.experiment import ExperimentDraft
from explorer.app.form.snapshot import FORM, members_of
from explorer.errors import InputError
from explorer.io.meshfiles import is_mesh_file
from explorer.io.problemfile import is_problem_file
from explorer.io.tables.tablefiles import read_table
from explorer.support.files import Upload

SURVEY, PROBLEM, EXPORT, LEARN = "survey", "problem", "export", "learn"
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")
_A_STEP = re.compile(rb"^\s*\[\[\s*step\s*\]\]", re.MULTILINE)


def destination(file: Upload, zone: str) -> str:
    """A mesh or a grid may be a part of a problem or of a survey, and stays where it can."""
    members = members_of(file)
    if file.suffix == ".run" or "header.npy" in members:
        return EXPORT
    if FORM in members:
        return SURVEY
    if file.suffix == ".toml":
        if _A_STEP.search(file.content):
            return LEARN
        if is_problem_file(file):
            return PROBLEM
        return SURVEY if b"experiment" in file.content or zone == EXPORT else zone
    if zone == SURVEY:
        return PROBLEM if file.suffix in _PICTURES else SURVEY
    if zone == PROBLEM:
        return SURVEY if _holds_readings(file) else PROBLEM
    return PROBLEM if file.suffix in _PICTURES or is_mesh_file(file) else SURVEY


def _holds_readings(file: Upload) -> bool:
    with suppress(InputError):
        if file.suffix in _TABLES:
            table = read_table([file])
            named = {header.strip().lower() for header in table.headers} & {"u", "u1"}
            is_headed = any(header[:1].isalpha() for header in table.headers)
            roles = ExperimentDraft({}, {None: table}).roles
            return bool(named) or (is_headed and "t" in roles and "x" not in roles)
    return False
