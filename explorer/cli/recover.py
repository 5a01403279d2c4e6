"""Recover D and σ once, for an example, a problem file or measurements."""

import argparse
import json
import sys

from tqdm import tqdm

from explorer.cli import options
from explorer.errors import InputError
from explorer.files import write_file
from explorer.formatting import percent
from explorer.io.export.formats import FORMATS, exporter_for
from explorer.io.runs import load_run
from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.threads import one_blas_thread
from explorer.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_source(parser).add_argument("--run", metavar="FILE.run", help="reopen a saved run")
    options.add_settings(parser, "settings")
    parser.add_argument(
        "--out",
        action="append",
        default=[],
        metavar="FILE",
        help=f"may be repeated; the ending picks the format: {' '.join(FORMATS)}",
    )
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )


def run(arguments: argparse.Namespace) -> int:
    exporters = {path: exporter_for(path) for path in arguments.out}
    for path in exporters:
        options.refuse_overwriting_input(arguments, path)
    with one_blas_thread():
        result = _reopened(arguments) if arguments.run else _recovered(arguments)
        # All exports are made before any is written, so that an error touches no file.
        contents = {path: export(result) for path, export in exporters.items()}
    for path, content in contents.items():
        write_file(path, content)
    if arguments.json:
        print(json.dumps(result.summary(), allow_nan=False))
        return 0
    print(_in_words(result))
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return 0


def _reopened(arguments: argparse.Namespace) -> Result:
    others = [
        name for name in ("f1", "f2", "g", "columns", "domain", "mesh") if getattr(arguments, name)
    ]
    if given := [*options.given_settings(arguments), *others]:
        raise InputError(f"A saved run reopens as it was, so {given[0]} has no effect. Remove it.")
    return load_run(arguments.run)


def _recovered(arguments: argparse.Namespace) -> Result:
    given = options.given_settings(arguments)
    Settings.from_mapping(given)  # before a large file is read
    source = options.read_source(arguments)
    work = Session().run(source, settings_for(source, given))
    with tqdm(desc="Fitting", unit=" iterations", disable=None, leave=False, delay=0.5) as bar:
        while True:
            try:
                next(work)
            except StopIteration as end:
                return end.value
            bar.update()


def _in_words(result: Result) -> str:
    used = result.parameters
    lines = [
        f"{result.settings.method} on {result.measurements.name}: h = 1/{1 / used['h']:.0f}, "
        f"H = 1/{1 / used['H']:.0f}, α1 = {used['alpha1']:.2g}, α2 = {used['alpha2']:.2g}, "
        f"{result.seconds:.2g} s"
    ]
    for name, symbol, error in (("D", "D", result.error_D), ("sigma", "σ", result.error_sigma)):
        values = result.fields[name](result.fields["q"].basis.points)  # type: ignore[union-attr]
        line = f"{symbol}: {values.min():.3g} to {values.max():.3g}"
        if error is not None:
            line += (
                f", error {percent(error)} (best constant: {percent(result.constant_error(name))})"
            )
        lines.append(line)
    lines += [
        f"Fit of {step.name}: {step.iterations} iterations; {step.reason}" for step in result.steps
    ]
    return "\n".join([*lines, f"Positivity: {result.positivity.verdict}"])
