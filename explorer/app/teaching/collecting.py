"""Turns a folder of the students' answers into one table, and scores their challenges."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from explorer.app.teaching.challenge import Attempt, make_challenge, score
from explorer.pipeline.session import Session
from explorer.readers.text import plain_utf8
from explorer.support.errors import InputError, SolverError
from explorer.support.files import read_file
from explorer.tikhonov.recovery import finish

FORMAT = {"name": "coefficient-explorer answers", "version": 1}
_MOST_BYTES = 10**6
_KINDS = {"lesson": str, "page": str, "student": str, "saved": str, "answers": dict}
_OF_THE_SYSTEM = ("thumbs.db", "desktop.ini")

Row = dict[str, Any]


def answers_in(path: Path) -> dict[str, Any]:
    """Reads one file that "Download my answers" has made, or says what is wrong with it."""
    if path.stat().st_size > _MOST_BYTES:
        raise InputError("It is too large for a file of answers.")
    try:
        stored = json.loads(plain_utf8(read_file(path)))
    except (ValueError, RecursionError):
        raise InputError("It is damaged, or is no file of answers.") from None
    form = stored.get("format") if isinstance(stored, dict) else None
    if not isinstance(form, dict) or form.get("name") != FORMAT["name"]:
        raise InputError("It is no file of answers.")
    if form.get("version") != FORMAT["version"]:
        raise InputError("It has a later version. Update this program.")
    is_whole = all(isinstance(stored.get(key), kind) for key, kind in _KINDS.items())
    if not is_whole or not all(
        step.isdecimal() and len(step) < 4 and isinstance(text, str)
        for step, text in stored["answers"].items()
    ):
        raise InputError("It is damaged: some of its parts are missing.")
    return stored


def _marks(handed_in: Any, session: Session) -> Row:
    """Scores a challenge's two weights as the app does, on that challenge's own meshes."""
    try:
        challenge = make_challenge(handed_in["name"])
        weights = {name: float(handed_in[name]) for name in ("alpha1", "alpha2")}
        attempt = finish(score(Attempt(challenge, challenge.start.changed(**weights)), session))
    except (KeyError, TypeError, ValueError, OverflowError, InputError, SolverError):
        return {"remark": "Its challenge is damaged, and has no score."}
    assert attempt.yours is not None
    errors = {"error_D": attempt.yours.error_D, "error_sigma": attempt.yours.error_sigma}
    return {"challenge": challenge.name, **weights, **errors, "points": attempt.points}


def files_in(folder: Path, spared: Path) -> list[Path]:
    """Lists the files in the folder and below it, without hidden ones and the `spared` one."""
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Name the one that holds the answers.")
    return [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.name.lower() not in _OF_THE_SYSTEM
        and path.resolve() != spared.resolve()
    ]


def collected(folder: Path, paths: Iterable[Path]) -> tuple[list[Row], list[str]]:
    """Returns a row for each file of answers, and a sentence for each that is damaged or doubled.

    A mere copy gets no row. Different answers under one name all do, each with a remark.
    """
    session = Session(warm=False)
    rows: list[Row] = []
    remarks: list[str] = []
    owners: list[tuple[str, str]] = []
    seen: dict[str, str] = {}
    for path in paths:
        name = path.relative_to(folder).as_posix()
        try:
            stored = answers_in(path)
        except InputError as error:
            remarks.append(f"{name} is left out. {error}")
            continue
        content = json.dumps({**stored, "saved": ""}, sort_keys=True)
        student = " ".join(stored["student"].casefold().split())
        if student and seen.setdefault(content, name) != name:
            remarks.append(
                f"{name} is left out. It is doubled: {seen[content]} has the same answers."
            )
            continue
        row: Row = {"file": name, **{key: stored[key] for key in ("student", "lesson", "saved")}}
        row["remark"] = "" if student else "It has no name."
        row |= _marks(stored["challenge"], session) if stored.get("challenge") else {}
        rows.append(row | {f"answer {int(k)}": text for k, text in stored["answers"].items()})
        owners.append((student, stored["page"]))
    counts = Counter(owners)
    for row, owner in zip(rows, owners, strict=True):
        if owner[0] and counts[owner] > 1:
            doubled = "It is doubled: another file has other answers under this name."
            row["remark"] = f"{row['remark']} {doubled}".strip()
        remarks += [f"{row['file']} is in the table. {row['remark']}"] * bool(row["remark"])
    keys = dict.fromkeys(key for row in rows for key in row)
    steps = sorted((key for key in keys if key.startswith("answer ")), key=lambda key: int(key[7:]))
    columns = [*(key for key in keys if key not in steps), *steps]
    return [{key: row.get(key) for key in columns} for row in rows], remarks
