"""Compute the paper's tables, rates and figures again, as CSV files and one HTML report."""

import argparse
import sys
from pathlib import Path

from explorer.cli import options
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.studies.executors import Workers
from explorer.support.errors import InputError
from explorer.support.files import check_writable
from explorer.support.process import one_blas_thread


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = [name for name, example in EXAMPLES.items() if example.paper]
    parser.add_argument(
        "--out", default="reproduction", metavar="FOLDER", help="default: reproduction"
    )
    parser.add_argument(
        "--quick", action="store_true", help="9 seeds, not 25, and one for the σ variants"
    )
    parser.add_argument("--seeds", type=int, metavar="N")
    parser.add_argument(
        "--example", action="append", choices=names, help="only this one; may be repeated"
    )
    options.add_workers(parser)


def run(arguments: argparse.Namespace) -> int:
    from explorer.export.paper import PAPER, in_words, reproduce

    seeds = (9 if arguments.quick else 25) if arguments.seeds is None else arguments.seeds
    if not 1 <= seeds <= 1000:
        raise InputError(f"--seeds is {seeds}. Give a number from 1 to 1000.")
    folder = Path(arguments.out)
    with Workers(None, arguments.scheduler, arguments.workers) as workers, one_blas_thread():
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot create the folder {folder}: {error.strerror}. Name another."
            ) from error
        check_writable(folder / "report.html")
        examples = list(dict.fromkeys(arguments.example or PAPER))
        variant_seeds = 1 if arguments.quick else min(seeds, 9)
        tables = reproduce(folder, workers, seeds, variant_seeds, sys.stderr.isatty(), examples)
    print(*in_words(tables), sep="\n")
    print(f"The report is {folder / 'report.html'}")
    return 0
