"""Write the noisy readings of an example or a problem, without its truth."""

import argparse

from explorer.api import save, simulate
from explorer.cli import options
from explorer.pipeline.plan import OF_THE_DATA
from explorer.readers.problems import load_problem
from explorer.support.files import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_settings(parser, "settings", OF_THE_DATA)
    parser.add_argument(
        "--out", required=True, metavar="FILE", help=".toml for a survey, .csv for the paper's pair"
    )


def run(arguments: argparse.Namespace) -> int:
    problem = arguments.example or load_problem(arguments.problem)
    check_writable(arguments.out)
    save(simulate(problem, **options.given_settings(arguments)), arguments.out)
    return 0
