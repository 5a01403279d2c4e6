"""Predict u with its uncertainty, at other places and times or for another experiment."""

import argparse
from typing import Any

from explorer.cli import options
from explorer.cli.answers import TABLE_FORMATS, answer
from explorer.cli.recover import add_recovery
from explorer.readers.documents import read_toml
from explorer.readers.surveys import VERSION
from explorer.survey.probes import numbers_from_text, times_from_text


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
    options.add_outputs(parser, TABLE_FORMATS)


def _experiment(text: str) -> Any:
    if not text.lower().endswith(".toml"):
        return int(text) if text.isdecimal() else text
    return read_toml(text, VERSION)[1]


def run(arguments: argparse.Namespace) -> int:
    points = [numbers_from_text(each, "--at", "200,0") for each in arguments.at]
    times = times_from_text(arguments.times, "--times")
    experiment = _experiment(arguments.experiment)
    return answer(arguments, "predictions", lambda fit: fit.predict(points, times, experiment))
