"""A record of finished runs, from which an interrupted study resumes."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from explorer.fem.fields.base import content_hash
from explorer.paper.pair import identifying_parts
from explorer.pipeline.plan import Source
from explorer.pipeline.settings import Settings
from explorer.pipeline.synthetic.pairs import physics_key
from explorer.support.errors import InputError
from explorer.support.files import PathLike, check_writable, inputs_of
from explorer.survey.survey import Survey

_HEADER = {"format": "coefficient-explorer study journal", "version": 1}


class Journal:
    """One JSON object per line, each flushed at once. A line that was cut short is ignored."""

    def __init__(self, path: PathLike, source: Source) -> None:
        check_writable(path, inputs_of(source))
        self._path, self._source = Path(path), _fingerprint(source)
        self._rows: dict[str, dict[str, Any]] = {}
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        if not lines:
            self._append(_HEADER)
        elif _parsed(lines[0]) != _HEADER:
            raise InputError(f"{path} is not a study journal of version 1. Name another file.")
        for entry in map(_parsed, lines[1:]):
            if isinstance(entry, dict) and {"key", "row"} <= entry.keys():
                self._rows[entry["key"]] = entry["row"]

    def _key(self, settings: Settings) -> str:
        if settings.own_code:
            raise InputError(
                "A journal cannot tell whether your own method or penalty has changed. Run "
                "without one."
            )
        chosen = settings.chosen()
        if settings.method == "two-step":  # which version 1 leaves unnamed
            del chosen["method"]
        text = json.dumps([self._source, chosen], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def find(self, settings: Settings) -> dict[str, Any] | None:
        """A row from before a setting existed gets that setting's value."""
        row = self._rows.get(self._key(settings))
        return None if row is None else asdict(settings) | row

    def add(self, settings: Settings, row: dict[str, Any]) -> None:
        self._append({"key": self._key(settings), "row": row})

    def _append(self, entry: dict[str, Any]) -> None:
        try:
            with self._path.open("ab") as stream:
                # The leading line end closes a line that a crash left open.
                stream.write(b"\n" * (stream.tell() > 0) + json.dumps(entry).encode())
        except OSError as error:
            raise InputError(
                f"Cannot add to {self._path}: {error.strerror}. Free some space, and the study "
                "resumes from it."
            ) from error


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None


def _fingerprint(source: Source) -> str:
    if isinstance(source, str):
        return source
    if isinstance(source, Survey):
        parts = identifying_parts(source)
    else:
        parts = [physics_key(source), repr((source.T1, source.T2, source.window))]
    if any(part is None for part in parts):
        raise InputError(
            "A journal cannot tell whether a Python function has changed. Give the fields as "
            "formulas or arrays, or run without a journal."
        )
    return content_hash(*parts)
