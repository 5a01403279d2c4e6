"""Which file ending gives which export."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from explorer.errors import InputError
from explorer.io.export import fields, rasters
from explorer.io.export.report import as_report
from explorer.io.export.snippet import explicit_settings, python_snippet
from explorer.io.problemfile import problem_to_toml
from explorer.io.runs import dump_run
from explorer.io.surveyfile import survey_to_toml
from explorer.model.survey import Survey
from explorer.pipeline.result import Result
from explorer.plots.standard import result_plots
from explorer.support.files import PathLike, check_writable
from explorer.synthetic.problem import Problem


def _figure(format: str) -> Callable[[Result], bytes]:
    def draw(result: Result) -> bytes:
        from explorer.plots.static import render

        return render(*result_plots(result), format)

    return draw


def _problem_file(result: Result) -> bytes:
    if result.problem is None:
        return survey_to_toml(result.observed).encode()
    return problem_to_toml(replace(result.problem, settings=explicit_settings(result))).encode()


FORMATS: dict[str, tuple[str, Callable[[Result], bytes]]] = {
    ".csv": ("Fields as CSV", fields.as_csv),
    ".npz": ("Fields for NumPy", fields.as_npz),
    ".vtu": ("Fields for ParaView", fields.as_vtu),
    ".nc": ("Fields as NetCDF", rasters.as_netcdf),
    ".tif": ("Fields as GeoTIFF", rasters.as_geotiff),
    ".png": ("Figure as PNG", _figure("png")),
    ".svg": ("Figure as SVG", _figure("svg")),
    ".pdf": ("Figure as PDF", _figure("pdf")),
    ".html": ("Report", as_report),
    ".run": ("Saved run", dump_run),
    ".toml": ("Problem or survey file", _problem_file),
    ".py": ("Python script", lambda result: python_snippet(result).encode()),
}


def obstacle(suffix: str, subject: Problem | Survey) -> str | None:
    """Why its results cannot be written in that format."""
    if suffix == ".tif" and subject.domain.dimension != 2:
        return f"A GeoTIFF is 2-D, and the domain is {subject.domain.dimension}-D. Use .nc."
    if suffix == ".toml" and isinstance(subject, Survey) and subject.is_pair:
        return "Measurements have no problem file. Save the run (.run) instead."
    return None


def format_of(path: PathLike, subject: Problem | Survey | None = None) -> str:
    """Also checks that the file can be written, so that a long fit is not lost at its end."""
    suffix = Path(path).suffix.lower().replace(".tiff", ".tif")
    if suffix not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(FORMATS)}.")
    if subject is not None and (why := obstacle(suffix, subject)):
        raise InputError(why)
    check_writable(path)
    return suffix


def export(result: Result, path: PathLike) -> bytes:
    return FORMATS[format_of(path, result.problem or result.observed)][1](result)
