"""The commands that run many fits: study and reproduce."""

import io
import re
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from explorer import api
from explorer.cli import options
from explorer.export.formats import FIGURES
from explorer.export.tables import as_csv
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.settings import ON_THE_BOUNDARY, parse_option
from explorer.pipeline.studies.executors import Workers
from explorer.support.errors import InputError
from explorer.support.files import check_writable, inputs_of, write_file
from explorer.support.process import one_blas_thread
from explorer.support.typed import parse_value, whole_number

_OF_RATES = (".csv", ".tex", *FIGURES)
_COUNT = whole_number(1, 1000)
_BETWEEN_VALUES = re.compile(r",(?![^()]*\))")  # a comma in a rule's brackets is none


def study_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `study`."""
    options.add_source(parser)
    options.add_settings(
        parser, "settings: one value, a list such as 1e-2,1e-3, or FROM:TO:COUNT on a log scale"
    )
    parser.add_argument("--seeds", metavar="N", help="the seeds 0 to N - 1")
    parser.add_argument(
        "--out",
        metavar="FILE.csv",
        help="default: standard output. Finished runs are kept in FILE.csv.journal, and the same "
        "command resumes from there",
    )
    parser.add_argument(
        "--rates",
        action="append",
        default=[],
        metavar="FILE",
        help=f"also writes the orders of convergence; may be repeated: {' '.join(_OF_RATES)}",
    )
    options.add_workers(parser)


def _values(name: str, text: str) -> list[Any]:
    """Reads the values of one setting: one, a list, or FROM:TO:COUNT on a log scale."""
    if name in (*ON_THE_BOUNDARY, "region"):
        return [text]  # these hold commas
    if text.count(":") != 2:
        return [parse_option(name, part) for part in _BETWEEN_VALUES.split(text)]
    first, last, count = text.split(":")
    ends = [parse_option(name, end) for end in (first, last)]
    if not all(isinstance(end, float) and end > 0 for end in ends):
        raise InputError(
            f"{name} is {text!r}. A range needs two positive numbers; else give a list."
        )
    values = np.geomspace(ends[0], ends[1], parse_value(f"The count for {name}", _COUNT, count))
    return [float(f"{value:.12g}") for value in values]


def study(arguments: Namespace) -> None:
    """Run every combination of some settings, and write one CSV row per run."""
    axes: dict[str, Any] = {
        name: _values(name, text) for name, text in options.given_settings(arguments).items()
    }
    if arguments.seeds is not None:
        if "seed" in axes:
            raise InputError("Both --seed and --seeds are given. Give one of them.")
        axes["seed"] = list(range(parse_value("--seeds", _COUNT, arguments.seeds)))
    source = options.read_source(arguments)
    if arguments.out:
        check_writable(arguments.out)
    for path in arguments.rates:
        if Path(path).suffix.lower() not in _OF_RATES or path == arguments.out:
            raise InputError(
                f"--rates is {path}. Name a file of its own, as {', '.join(_OF_RATES)}."
            )
        check_writable(path, inputs_of(source))
    table = api.study(
        source,
        scheduler=arguments.scheduler,
        workers=arguments.workers,
        journal=arguments.out and f"{arguments.out}.journal",
        progress=sys.stderr.isatty(),
        **axes,
    )
    failures = table.failure.dropna()
    if len(failures) == len(table):
        raise InputError(f"Every run failed. {failures.iloc[0]}")
    text = as_csv(table).decode()
    if arguments.out:
        write_file(arguments.out, text.encode())
    else:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", newline="\n")  # the same bytes as in a file
        sys.stdout.write(text)
    for path in arguments.rates:
        api.save(table if Path(path).suffix.lower() in FIGURES else api.rates(table), path)
    if len(failures):
        print(
            f"{len(failures)} of {len(table)} runs failed; see the column failure. The last: "
            f"{failures.iloc[-1]}",
            file=sys.stderr,
        )


def reproduce_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `reproduce`."""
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


def reproduce(arguments: Namespace) -> None:
    """Compute the paper's tables, rates and figures again, as CSV files and one HTML report."""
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
