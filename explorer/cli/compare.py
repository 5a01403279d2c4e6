"""Weigh several descriptions of the same readings by their evidence."""

import argparse

from explorer.api import compare, load_run, recover
from explorer.cli import options
from explorer.cli.answers import TABLE_FORMATS, check_output, hand_over
from explorer.readers.surveys import load_survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="survey files or saved runs")
    options.add_settings(parser, "settings, for the survey files")
    options.add_outputs(parser, TABLE_FORMATS)


def run(arguments: argparse.Namespace) -> int:
    settings = options.given_settings(arguments)
    surveys = {path: load_survey(path) for path in arguments.files if not path.endswith(".run")}
    for path in arguments.out:
        check_output(path)
    results = {
        path: recover(surveys[path], **settings) if path in surveys else load_run(path)
        for path in arguments.files
    }
    said = [f"{path}: {each}" for path, result in results.items() for each in result.warnings]
    table = compare(results).reset_index(names="file")
    return hand_over(arguments, "fits", table, {"warnings": said}, said)
