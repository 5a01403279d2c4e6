"""Writes a table as CSV for a spreadsheet, or as LaTeX for a paper."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from explorer.support.errors import InputError
from explorer.support.files import PathLike

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "\n": " "}
)


def as_text(cell: Any) -> Any:
    """Puts an apostrophe before text that starts like a formula, which a spreadsheet would run."""
    is_runnable = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_runnable else cell


def headers_with_units(table: Any) -> list[Any]:
    """The headers of a DataFrame, each with its unit in brackets if its `attrs` give one."""
    units = table.attrs.get("units", {})
    return [f"{name} [{units[name]}]" if units.get(name) else name for name in table.columns]


def rows_as_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """A CSV file whose header is the keys of the first row."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([as_text(row.get(name)) for name in rows[0]] for row in rows)
    return text.getvalue().encode()


def export_table(table: Any, path: PathLike) -> bytes:
    """A DataFrame as a LaTeX tabular for the package booktabs, with its text escaped."""
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise InputError(f"A {type(table).__name__} cannot be saved. Give a result or a table.")
    if Path(path).suffix.lower() != ".tex":
        raise InputError(f"Cannot write a table as {path}. End its name in .tex, or use to_csv.")
    style = table.rename_axis(index=None, columns=None).style
    style = style.format(_cell).format_index(_cell).format_index(_cell, axis="columns")
    if table.index.equals(pd.RangeIndex(len(table))):
        style = style.hide()
    return str(style.to_latex(hrules=True)).encode()


def _cell(value: Any) -> str:
    """One cell in LaTeX. A number has four digits, and its exponent as a power of ten."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value).translate(_ESCAPES)
    digits, _, power = f"{value:.4g}".replace("inf", r"\infty").partition("e")
    return f"${digits} \\times 10^{{{int(power)}}}$" if power else f"${digits}$"
