"""Predict u with its uncertainty, at other places and times or for another experiment."""

import argparse
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from explorer import limits
from explorer.cli import options
from explorer.cli.recover import add_recovery, result_of
from explorer.errors import InputError
from explorer.io import surveyfile
from explorer.io.toml import read_toml
from explorer.settings import parse_value, whole_number
from explorer.support.files import check_writable, write_file

_FORMATS = (".csv",)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to predict")
    group.add_argument(
        "--at", action="append", required=True, metavar="X[,Y[,Z]]", help="a place; may be repeated"
    )
    group.add_argument(
        "--times",
        metavar="T,...|FROM:TO:COUNT",
        help="a list, or evenly spaced; default: those of the experiment's readings",
    )
    group.add_argument(
        "--experiment",
        default="1",
        metavar="N|FILE.toml",
        help="its number, or a file with the keys of one that was never run; default: 1",
    )
    add_recovery(parser)
    options.add_outputs(parser, _FORMATS)


def _numbers(text: str, name: str, example: str) -> list[float]:
    try:
        return [float(each) for each in text.replace("−", "-").split(",")]
    except ValueError:
        raise InputError(f"{name} is {text[:40]!r}. Give numbers, such as {example}.") from None


def _times(text: str | None) -> Any:
    if text is None or text.count(":") != 2:
        return text and _numbers(text, "--times", "1,2,5 or 0:10:11")
    first, last, count = text.split(":")
    ends = _numbers(f"{first},{last}", "--times", "0:10:11")
    number = parse_value("The count of --times", whole_number(1, limits.TIMES), count)
    return np.linspace(ends[0], ends[-1], number)


def _experiment(text: str) -> Any:
    if not text.lower().endswith(".toml"):
        return int(text) if text.isdecimal() else text
    return read_toml(text, surveyfile.VERSION)[1]


def _check_output(path: str, source: object = None) -> str:
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write a prediction as {path}. End its name in .csv.")
    check_writable(path)
    return path


def run(arguments: argparse.Namespace) -> int:
    points = [_numbers(each, "--at", "200,0") for each in arguments.at]
    times = _times(arguments.times)
    experiment = _experiment(arguments.experiment)
    if arguments.method not in (None, "joint"):
        raise InputError("Only the joint fit predicts. Remove --method.")
    for path in arguments.out:
        options.refuse_overwriting_input(arguments, _check_output(path))
    result = result_of(arguments, _check_output, method="joint")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = result.predict(points, times, experiment)
    said = [*result.warnings, *(str(e.message) for e in caught if e.category is UserWarning)]
    # The deviations hold only if the model does, so a prediction never comes without its verdicts.
    doubts = [each.text for each in result.verdicts.values() if each.level != "good"]
    text = table.to_csv(index=False, lineterminator="\n", float_format="%.9g")
    for path in arguments.out:
        write_file(path, text.encode())
    if arguments.json:
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        told = {"predictions": rows, "warnings": said, "verdicts": result.verdicts}
        print(json.dumps(told, allow_nan=False))
        return 0
    if not arguments.out:
        print(text, end="", flush=True)
    for warning in (*said, *doubts):
        print(f"Warning: {warning}", file=sys.stderr)
    return 0
