"""The commands that fit once, and then print the result or ask the fit a question."""

import json
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer import api
from explorer.cli import options
from explorer.export.formats import (
    FORMATS,
    SUGGESTION_FORMATS,
    export,
    export_suggestions,
    format_of,
    suffix_of,
)
from explorer.export.runs import load_run
from explorer.export.tables import as_latex
from explorer.pipeline.plan import problem_of, settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.settings import Settings
from explorer.pipeline.suggestions import BOTH, Wish, suggesting
from explorer.pipeline.synthetic.truth import parts_in_words
from explorer.plots.tables import MOST_ROWS, constant_rows
from explorer.readers.documents import read_toml
from explorer.readers.surveys import VERSION, load_survey
from explorer.support.errors import InputError
from explorer.support.files import check_writable, write_files
from explorer.support.formatting import percent, short, with_progress
from explorer.support.process import one_blas_thread
from explorer.support.tables import headers_with_units, rows_as_csv
from explorer.survey.probes import numbers_from_text, times_from_text
from explorer.survey.survey import SYMBOL_OF

if TYPE_CHECKING:
    import pandas as pd

TABLE_FORMATS = (".csv", ".tex")


def add_recovery(parser: ArgumentParser) -> None:
    """Adds the options that lead to one result: a source with its settings, or a saved run."""
    options.add_source(parser).add_argument("--run", metavar="FILE.run", help="reopen a saved run")
    options.add_settings(parser, "settings")


def recover_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `recover`."""
    add_recovery(parser)
    options.add_outputs(parser, FORMATS)


def recover(arguments: Namespace) -> None:
    """Recover D and σ once, for an example, a problem file, measurements or a survey."""
    with one_blas_thread():
        result = result_of(arguments, format_of)
        write_files({path: export(result, path) for path in arguments.out})
    if arguments.json:
        print(json.dumps(result.summary(), allow_nan=False))
        return
    print(_in_words(result))
    options.warn(result.warnings)
    for verdict in result.verdicts.values():
        print(f"{verdict.level.capitalize()}: {verdict.text}")


def _reopened(arguments: Namespace) -> Result:
    """Opens the saved run, and refuses options that could not affect it."""
    others = [
        name for name in (*options.OF_THE_TABLE, "domain", "mesh") if getattr(arguments, name)
    ]
    if given := [*options.given_settings(arguments), *others]:
        raise InputError(f"A saved run reopens as it was, so {given[0]} has no effect. Remove it.")
    return load_run(arguments.run)


def result_of(arguments: Namespace, check: Callable[..., str], **usual: str) -> Result:
    """Reopens a saved run, or fits the source with the given settings on top of the `usual` ones.

    So that no long fit is lost at its end, `check` first gets the path of each output alone, and
    then again with the source, once that is read.
    """

    def check_outputs(*subject: object) -> None:
        for path in arguments.out:
            check(path, *subject)

    check_outputs()
    if arguments.run:
        result = _reopened(arguments)
        check_outputs(result.problem or result.observed)
        return result
    given = options.given_settings(arguments)
    Settings(**given)  # before a large file is read
    source = options.read_source(arguments)
    check_outputs(problem_of(source) or source)
    with one_blas_thread():
        return with_progress("Fitting", Session().run(source, settings_for(source, usual | given)))


def _in_words(result: Result) -> str:
    """Sums up a result in the lines that `recover` prints."""
    used = result.parameters
    survey = result.survey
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
    constants = [*result.constants.values()][:MOST_ROWS]
    for (name, value, *true), each in zip_longest(constant_rows(result)[1], constants):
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


def check_output(path: str, source: object = None) -> str:
    """Returns the path, if a table can be written there."""
    if Path(path).suffix.lower() not in TABLE_FORMATS:
        raise InputError(f"Cannot write a table as {path}. End its name in .csv or .tex.")
    check_writable(path)
    return path


def _answer(arguments: Namespace, key: str, ask: Callable[[Result], "pd.DataFrame"]) -> None:
    """Makes the joint fit, and hands over the table that `ask` gets from it."""
    if arguments.method not in (None, "joint"):
        raise InputError("Only the joint fit has a posterior. Remove --method.")
    result = result_of(arguments, check_output, method="joint")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = ask(result)
    said = [*result.warnings, *(str(e.message) for e in caught if e.category is UserWarning)]
    # The deviations hold only if the model does, so an answer never comes without its verdicts.
    doubts = [each.text for each in result.verdicts.values() if each.level != "good"]
    more = {"warnings": said, "verdicts": result.verdicts}
    _hand_over(arguments, key, table, more, [*said, *doubts])


def _hand_over(
    arguments: Namespace,
    key: str,
    table: "pd.DataFrame",
    more: Mapping[str, Any],
    doubts: Sequence[str],
) -> None:
    """Writes the table to each output, or prints it, and then warns of the `doubts`.

    With --json it prints one object instead, which holds the rows under `key`, and `more`.
    """
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    units = table.attrs.get("units", {})
    table = table.set_axis(headers_with_units(table), axis=1)
    text = rows_as_csv([dict(zip(table.columns, row.values(), strict=True)) for row in rows])
    contents = {
        path: text if Path(path).suffix.lower() == ".csv" else as_latex(table)
        for path in arguments.out
    }
    write_files(contents)
    if arguments.json:
        told = {key: rows, **({"units": units} if units else {}), **more}
        print(json.dumps(told, allow_nan=False))
        return
    if not arguments.out:
        print(text.decode(), end="")
    options.warn(doubts)


def predict_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `predict`."""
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
    """Reads the value of --experiment: a number, a name, or a file of keys."""
    if not text.lower().endswith(".toml"):
        return int(text) if text.isdecimal() else text
    return read_toml(text, VERSION)[1]


def predict(arguments: Namespace) -> None:
    """Predict u with its uncertainty, at other places and times or for another experiment."""
    points = [numbers_from_text(each, "--at", "200,0") for each in arguments.at]
    times = times_from_text(arguments.times, "--times")
    experiment = _experiment(arguments.experiment)
    _answer(arguments, "predictions", lambda fit: fit.predict(points, times, experiment))


def posterior_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `posterior`."""
    group = parser.add_argument_group("what to list; default: the correlations")
    wishes = group.add_mutually_exclusive_group()
    wishes.add_argument("--draws", metavar="N", help="so many draws, one per row")
    wishes.add_argument("--profile", metavar="NAME", help="that constant's value and deviance")
    add_recovery(parser)
    options.add_outputs(parser, TABLE_FORMATS)


def posterior(arguments: Namespace) -> None:
    """List the correlations of the fitted constants, draws of them, or the profile of one."""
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
    _answer(arguments, key, ask)


def compare_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `compare`."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="survey files or saved runs")
    options.add_settings(parser, "settings, for the survey files")
    options.add_outputs(parser, TABLE_FORMATS)


def compare(arguments: Namespace) -> None:
    """Weigh several descriptions of the same readings by their evidence."""
    settings = options.given_settings(arguments)
    surveys = {path: load_survey(path) for path in arguments.files if not path.endswith(".run")}
    for path in arguments.out:
        check_output(path)
    results = {
        path: api.recover(surveys[path], **settings) if path in surveys else api.load_run(path)
        for path in arguments.files
    }
    said = [f"{path}: {each}" for path, result in results.items() for each in result.warnings]
    table = api.compare(results).reset_index(names="file")
    _hand_over(arguments, "fits", table, {"warnings": said}, said)


def suggest_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `suggest`."""
    group = parser.add_argument_group("what to suggest")
    group.add_argument("--what", default="sensor", metavar="sensor|source", help="default: sensor")
    group.add_argument("--count", default="3", metavar="N", help="default: 3")
    group.add_argument(
        "--target", default=BOTH, metavar="D|sigma|c|both", help="whose uncertainty is to fall"
    )
    group.add_argument(
        "--within", metavar="x0,x1,y0,y1|boundary", help="where it is possible to measure"
    )
    add_recovery(parser)
    options.add_outputs(parser, SUGGESTION_FORMATS)


def suggest(arguments: Namespace) -> None:
    """Say where a further sensor, source or well would lower the uncertainty most."""
    wish = Wish.parse(arguments.what, arguments.target, arguments.count, arguments.within)

    result = result_of(arguments, suffix_of, method="joint")
    with one_blas_thread():
        found = with_progress("Comparing places", suggesting(result, wish, Session()))
    write_files({path: export_suggestions(found, path) for path in arguments.out})
    if arguments.json:
        told = {"what": found.noun, "targets": found.targets, "suggestions": found.rows}
        print(json.dumps(told | {"warnings": found.warnings}, allow_nan=False))
        return
    print(
        "\n".join([*found.in_words(), *found.recipe]),
    )
    options.warn(found.warnings)
