"""Which file ending gives which export, for a result, for suggestions and for readings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from explorer.export import fields, tables
from explorer.export.fields import as_geotiff, as_netcdf
from explorer.export.readings import form_of
from explorer.export.report import as_report
from explorer.export.runs import dump_run
from explorer.export.snippet import explicit_settings, python_snippet
from explorer.pipeline.problem import Problem, problem_to_toml
from explorer.pipeline.result import Result
from explorer.pipeline.suggestions import Suggestions
from explorer.plots.posterior import suggestion_figure
from explorer.plots.standard import result_plots
from explorer.readers.surveys import survey_to_toml
from explorer.support.errors import InputError
from explorer.support.files import PathLike, check_writable
from explorer.support.tables import rows_as_csv
from explorer.support.typed import number_between, parse_value
from explorer.survey.survey import Survey

FIGURES = (".png", ".svg", ".pdf")
_INCHES = number_between(1, 100, "from 1 to 100 inches")
_DOTS_PER_INCH = number_between(10, 2400, "a number from 10 to 2400")
_MOST_PIXELS = 2e8


def _figure(plots_of: Callable[[Any], Any], format: str, subject: Result | Suggestions) -> bytes:
    from explorer.plots.static import render

    plots, columns = plots_of(subject)
    return render(plots, columns, format)


def checked_canvas(size: Any, dpi: Any) -> tuple[tuple[float, ...] | None, float | None]:
    """Reads a figure's size in inches and its resolution, and refuses too many pixels."""
    if size is not None:
        if np.shape(size) != (2,):
            raise InputError(
                f"size is {str(size)[:40]!r}. Give the width and the height in inches."
            )
        size = tuple(parse_value("A side of size", _INCHES, each) for each in size)
    dpi = None if dpi is None else parse_value("dpi", _DOTS_PER_INCH, dpi)
    if np.prod(size or 100) * (dpi or 300) ** 2 > _MOST_PIXELS:
        raise InputError("The figure would have over 200 million pixels. Lower its size or dpi.")
    return size, dpi


def export_figure(plots: Callable[[], Any], suffix: str, size: Any, dpi: Any) -> bytes:
    """The file with that ending, of what `plots` gives: some plots and their number of columns."""
    from explorer.plots.static import render

    size, dpi = checked_canvas(size, dpi)
    drawn, columns = plots()
    return render(drawn, columns, suffix[1:], size, dpi)


def export_table(table: Any, path: PathLike, columns: Any = None, layout: Any = None) -> bytes:
    """A DataFrame as CSV or as LaTeX, by the name's ending."""
    table = table.to_frame() if table.ndim == 1 else table
    match Path(path).suffix.lower():
        case ".csv":
            return tables.as_csv(table, columns)
        case ".tex":
            return tables.as_latex(table, columns, layout)
    raise InputError(
        f"Cannot write a table as {path}. End its name in .csv or .tex, or for a study's figure in "
        f"{', '.join(FIGURES)}."
    )


def _problem_file(result: Result) -> bytes:
    """A problem file with the result's settings, or a survey file if the data were measured."""
    if result.problem is None:
        return survey_to_toml(result.observed).encode()
    return problem_to_toml(replace(result.problem, settings=explicit_settings(result))).encode()


FORMATS: dict[str, tuple[str, Callable[[Result], bytes]]] = {
    ".csv": ("Fields as CSV", fields.as_csv),
    ".npz": ("Fields for NumPy", fields.as_npz),
    ".vtu": ("Fields for ParaView", fields.as_vtu),
    ".nc": ("Fields as NetCDF", as_netcdf),
    ".tif": ("Fields as GeoTIFF", as_geotiff),
    ".png": ("Figure as PNG", partial(_figure, result_plots, "png")),
    ".svg": ("Figure as SVG", partial(_figure, result_plots, "svg")),
    ".pdf": ("Figure as PDF", partial(_figure, result_plots, "pdf")),
    ".html": ("Report", as_report),
    ".run": ("Saved run", dump_run),
    ".toml": ("Problem or survey file", _problem_file),
    ".py": ("Python script", lambda result: python_snippet(result).encode()),
}


def obstacle(suffix: str, subject: Problem | Survey) -> str | None:
    """Why the results for this problem or survey cannot have that ending, or None if they can."""
    if suffix == ".tif" and subject.domain.dimension != 2:
        return f"A GeoTIFF is 2-D, and the domain is {subject.domain.dimension}-D. Use .nc."
    if suffix == ".toml" and isinstance(subject, Survey) and form_of(subject).suffix != suffix:
        return "Measurements have no problem file. Save the run (.run) instead."
    return None


def format_of(path: PathLike, subject: Problem | Survey | None = None) -> str:
    """The key in `FORMATS` that a file's name asks for.

    It also checks that the file can be written, so that a long fit is not lost at its end.
    """
    suffix = Path(path).suffix.lower().replace(".tiff", ".tif")
    if suffix not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(FORMATS)}.")
    if subject is not None and (why := obstacle(suffix, subject)):
        raise InputError(why)
    check_writable(path)
    return suffix


def export(result: Result, path: PathLike) -> bytes:
    """The content of the file that this name's ending asks for."""
    return FORMATS[format_of(path, result.problem or result.observed)][1](result)


SUGGESTION_FORMATS: dict[str, Callable[[Suggestions], bytes]] = {
    ".csv": lambda suggestions: rows_as_csv(suggestions.rows),
    ".png": partial(_figure, suggestion_figure, "png"),
    ".svg": partial(_figure, suggestion_figure, "svg"),
    ".pdf": partial(_figure, suggestion_figure, "pdf"),
    ".toml": lambda suggestions: problem_to_toml(suggestions.problem).encode(),
}


def suffix_of(path: PathLike, subject: object = None) -> str:
    """The key in `SUGGESTION_FORMATS` that a name asks for, if that file can be written."""
    if (suffix := Path(path).suffix.lower()) not in SUGGESTION_FORMATS:
        endings = ", ".join(SUGGESTION_FORMATS)
        raise InputError(f"Suggestions cannot be written to {path}. End its name in {endings}.")
    if suffix == ".toml" and not isinstance(subject, Problem | None):
        raise InputError("Measured data have no problem file. Write the suggestions as .csv.")
    check_writable(path)
    return suffix


def export_suggestions(suggestions: Suggestions, path: PathLike) -> bytes:
    """The table, the map or the problem file of some suggestions, by the name's ending."""
    return SUGGESTION_FORMATS[suffix_of(path)](suggestions)


def export_readings(survey: Survey, path: PathLike) -> bytes:
    """The content of a file that holds these readings, and that the readers take again."""
    form = form_of(survey)
    if Path(path).suffix.lower() != form.suffix:
        raise InputError(f"Cannot write a {form.kind} as {path}. End its name in {form.suffix}.")
    return form.text().encode()
