"""Recover D and σ once, for an example, a problem file, measurements or a survey."""

import argparse
import json
import sys
from collections.abc import Callable
from itertools import zip_longest

from explorer.cli import options
from explorer.export.formats import FORMATS, export, format_of
from explorer.export.runs import load_run
from explorer.pipeline.plan import problem_of, settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.settings import Settings
from explorer.pipeline.synthetic.truth import parts_in_words
from explorer.plots.tables import MOST_ROWS, constant_rows
from explorer.support.errors import InputError
from explorer.support.files import write_files
from explorer.support.formatting import percent, short, with_progress
from explorer.support.process import one_blas_thread
from explorer.survey.survey import SYMBOL_OF


def add_recovery(parser: argparse.ArgumentParser) -> None:
    options.add_source(parser).add_argument("--run", metavar="FILE.run", help="reopen a saved run")
    options.add_settings(parser, "settings")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recovery(parser)
    options.add_outputs(parser, FORMATS)


def run(arguments: argparse.Namespace) -> int:
    for path in arguments.out:
        format_of(path)
    with one_blas_thread():
        result = result_of(arguments, format_of)
        write_files({path: export(result, path) for path in arguments.out})
    if arguments.json:
        print(json.dumps(result.summary(), allow_nan=False))
        return 0
    print(_in_words(result), flush=True)
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    for verdict in result.verdicts.values():
        print(f"{verdict.level.capitalize()}: {verdict.text}")
    return 0


def _reopened(arguments: argparse.Namespace) -> Result:
    others = [
        name
        for name in ("f1", "f2", "g", "columns", "frame_times", "domain", "mesh")
        if getattr(arguments, name)
    ]
    if given := [*options.given_settings(arguments), *others]:
        raise InputError(f"A saved run reopens as it was, so {given[0]} has no effect. Remove it.")
    return load_run(arguments.run)


def result_of(arguments: argparse.Namespace, check: Callable[..., str], **usual: str) -> Result:
    """`check` gets each output's path and the source, before the fit."""
    if arguments.run:
        result = _reopened(arguments)
        for path in arguments.out:
            check(path, result.problem or result.observed)
        return result
    given = options.given_settings(arguments)
    Settings.from_mapping(given)  # before a large file is read
    source = options.read_source(arguments)
    for path in arguments.out:
        check(path, problem_of(source) or source)
    with one_blas_thread():
        return with_progress("Fitting", Session().run(source, settings_for(source, usual | given)))


def _in_words(result: Result) -> str:
    used, survey = result.parameters, result.survey
    labels = result.observed.labels
    sizes = [f"{name} = 1/{1 / used[name]:.0f}" for name in ("h", "H") if name in used]
    weights = [f"α{k} = {used[f'alpha{k}']:.2g}" for k in (1, 2) if f"alpha{k}" in used]
    figures = ", ".join([*sizes, *weights, f"{result.seconds:.2g} s"])
    lines = [f"{result.settings.method_in_words} on {result.observed.name}: {figures}"]
    lines.append(f"Chosen: {result.origins_in_words}")
    for name in result.observed.unknown:
        if name in result.constants or name in result.observed.zones:
            continue
        values = result.fields[name](result.fields["u1" if survey else "q"].basis.points)  # type: ignore[union-attr]
        span = labels.with_unit(f"{values.min():.3g} to {values.max():.3g}", name)
        lines.append(f"{labels.word(name)} {SYMBOL_OF[name]}: {span}".strip())
        if (error := getattr(result, f"error_{name}")) is not None:
            flat = percent(result.constant_error(name))
            lines[-1] += f", error {percent(error)} (best constant: {flat})"
    lines += parts_in_words(result.by_region)
    constants = result.constants.values()
    for (name, value, *true), each in zip_longest(
        constant_rows(result)[1], [*constants][:MOST_ROWS]
    ):
        line = f"{name} = {value}" if each else name
        if each and each.formal_std is not None:
            line += f", formally ± {short(each.formal_std, 2)}"
        lines.append(line + "".join(f" (true: {t})" for t in true))
    lines += [
        f"Fit of {step.name}: {step.iterations} iterations; {step.reason}" for step in result.steps
    ]
    if survey:
        lines.append(labels.with_unit(f"RMS residual: {result.rms:.3g}", "residual"))
    if result.positivity.holds is not None:
        lines.append(f"Positivity: {result.positivity.verdict}")
    return "\n".join(lines)
