"""List the correlations of the fitted constants, draws of them, or the profile of one."""

import argparse

from explorer.cli import options
from explorer.cli.answers import TABLE_FORMATS, answer
from explorer.cli.recover import add_recovery
from explorer.pipeline.result import Result
from explorer.support.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to list; default: the correlations")
    wishes = group.add_mutually_exclusive_group()
    wishes.add_argument("--draws", metavar="N", help="so many draws, one per row")
    wishes.add_argument("--profile", metavar="NAME", help="that constant's value and deviance")
    add_recovery(parser)
    options.add_outputs(parser, TABLE_FORMATS)


def run(arguments: argparse.Namespace) -> int:
    import pandas as pd

    def ask(result: Result) -> pd.DataFrame:
        if not result.constants:
            raise InputError("No constant is fitted. For draws of fields, use sample in Python.")
        if arguments.profile is not None:
            return result.profile(arguments.profile)
        if arguments.draws is not None:
            draws = result.sample(arguments.draws, result.settings.seed)
            return pd.DataFrame([each.constants for each in draws])
        return result.correlation.reset_index(names="constant")

    key = "profile" if arguments.profile else "draws" if arguments.draws else "correlation"
    return answer(arguments, key, ask)
