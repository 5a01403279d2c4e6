"""What the commands share that ask a joint fit for a table."""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer.cli.recover import result_of
from explorer.pipeline.result import Result
from explorer.support.errors import InputError
from explorer.support.files import check_writable, write_files
from explorer.support.tables import export_table, headers_with_units, rows_as_csv

if TYPE_CHECKING:
    import pandas as pd

TABLE_FORMATS = (".csv", ".tex")


def check_output(path: str, source: object = None) -> str:
    if Path(path).suffix.lower() not in TABLE_FORMATS:
        raise InputError(f"Cannot write a table as {path}. End its name in .csv or .tex.")
    check_writable(path)
    return path


def answer(arguments: argparse.Namespace, key: str, ask: Callable[[Result], "pd.DataFrame"]) -> int:
    if arguments.method not in (None, "joint"):
        raise InputError("Only the joint fit has a posterior. Remove --method.")
    for path in arguments.out:
        check_output(path)
    result = result_of(arguments, check_output, method="joint")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = ask(result)
    said = [*result.warnings, *(str(e.message) for e in caught if e.category is UserWarning)]
    # The deviations hold only if the model does, so an answer never comes without its verdicts.
    doubts = [each.text for each in result.verdicts.values() if each.level != "good"]
    more = {"warnings": said, "verdicts": result.verdicts}
    return hand_over(arguments, key, table, more, [*said, *doubts])


def hand_over(
    arguments: argparse.Namespace,
    key: str,
    table: "pd.DataFrame",
    more: Mapping[str, Any],
    doubts: Sequence[str],
) -> int:
    """JSON holds the rows under `key`, and `more`. All else is followed by the `doubts`."""
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    units = table.attrs.get("units", {})
    table = table.set_axis(headers_with_units(table), axis=1)
    text = rows_as_csv([dict(zip(table.columns, row.values(), strict=True)) for row in rows])
    contents = {
        path: text if Path(path).suffix.lower() == ".csv" else export_table(table, path)
        for path in arguments.out
    }
    write_files(contents)
    if arguments.json:
        print(
            json.dumps({key: rows, **({"units": units} if units else {}), **more}, allow_nan=False)
        )
        return 0
    if not arguments.out:
        print(text.decode(), end="", flush=True)
    for warning in doubts:
        print(f"Warning: {warning}", file=sys.stderr)
    return 0
