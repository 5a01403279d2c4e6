"""Suggestions as a table, a map, or the problem with them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from explorer.errors import InputError
from explorer.io.export.tables import rows_as_csv
from explorer.io.problemfile import problem_to_toml
from explorer.pipeline.suggestions import Suggestions
from explorer.plots.suggestions import suggestion_figure
from explorer.support.files import PathLike, check_writable
from explorer.synthetic.problem import Problem


def _figure(format: str, suggestions: Suggestions) -> bytes:
    from explorer.plots.static import render

    return render(*suggestion_figure(suggestions), format)


SUGGESTION_FORMATS: dict[str, Callable[[Suggestions], bytes]] = {
    ".csv": lambda suggestions: rows_as_csv(suggestions.rows),
    ".png": partial(_figure, "png"),
    ".svg": partial(_figure, "svg"),
    ".pdf": partial(_figure, "pdf"),
    ".toml": lambda suggestions: problem_to_toml(suggestions.problem).encode(),
}


def suffix_of(path: PathLike, subject: object = None) -> str:
    """Also checks that the file can be written."""
    if (suffix := Path(path).suffix.lower()) not in SUGGESTION_FORMATS:
        endings = ", ".join(SUGGESTION_FORMATS)
        raise InputError(f"Suggestions cannot be written to {path}. End its name in {endings}.")
    if suffix == ".toml" and not isinstance(subject, Problem | None):
        raise InputError("Measured data have no problem file. Write the suggestions as .csv.")
    check_writable(path)
    return suffix


def export_suggestions(suggestions: Suggestions, path: PathLike) -> bytes:
    return SUGGESTION_FORMATS[suffix_of(path)](suggestions)
