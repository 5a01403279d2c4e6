"""Which file ending gives which export."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from explorer.errors import InputError
from explorer.files import PathLike, check_writable
from explorer.io.export import fields
from explorer.io.export.report import as_report
from explorer.io.export.snippet import explicit_settings, python_snippet
from explorer.io.problemfile import problem_to_toml
from explorer.io.runs import dump_run
from explorer.io.surveyfile import survey_to_toml
from explorer.model.survey import Survey
from explorer.pipeline.result import Result
from explorer.plots.standard import result_plots


def _figure(format: str) -> Callable[[Result], bytes]:
    def draw(result: Result) -> bytes:
        from explorer.plots.static import render

        return render(*result_plots(result), format)

    return draw


def _problem_file(result: Result) -> bytes:
    if result.problem is None and isinstance(result.measurements, Survey):
        return survey_to_toml(result.measurements).encode()
    if result.problem is None:
        raise InputError("Measurements have no problem file. Save the run (.run) instead.")
    return problem_to_toml(replace(result.problem, settings=explicit_settings(result))).encode()


FORMATS: dict[str, tuple[str, Callable[[Result], bytes]]] = {
    ".csv": ("Fields as CSV", fields.as_csv),
    ".npz": ("Fields for NumPy", fields.as_npz),
    ".vtu": ("Fields for ParaView", fields.as_vtu),
    ".png": ("Figure as PNG", _figure("png")),
    ".svg": ("Figure as SVG", _figure("svg")),
    ".html": ("Report", as_report),
    ".run": ("Saved run", dump_run),
    ".toml": ("Problem or survey file", _problem_file),
    ".py": ("Python script", lambda result: python_snippet(result).encode()),
}


def exporter_for(path: PathLike) -> Callable[[Result], bytes]:
    """Also checks that the file can be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(FORMATS)}.")
    check_writable(path)
    return FORMATS[suffix][1]
