"""A study: every combination of some settings, a row for each, and its journal."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from explorer.fem.fields.base import content_hash
from explorer.paper import theory
from explorer.paper.pair import identifying_parts
from explorer.pipeline.plan import Source, default_method, problem_of, settings_for, unruled_weights
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.settings import EXTENSIBLE, ON_THE_BOUNDARY, OPTIONS, Settings, for_method
from explorer.pipeline.store import Store
from explorer.pipeline.studies.executors import Workers
from explorer.pipeline.synthetic.pairs import physics_key
from explorer.pipeline.synthetic.truth import weighted_errors
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.support.files import PathLike, check_writable, inputs_of
from explorer.support.process import one_blas_thread
from explorer.survey.survey import Survey
from explorer.tikhonov.method import CHOSEN_PARAMETERS
from explorer.tikhonov.recovery import finish

if TYPE_CHECKING:
    import pandas as pd


Row = dict[str, Any]
COLUMNS = (
    *OPTIONS,
    "automatic1",
    "automatic2",
    "error_D",
    "error_sigma",
    "constant_error_D",
    "constant_error_sigma",
    "interior_error_D",
    "interior_error_sigma",
    "weighted_error_D",
    "weighted_error_sigma",
    "bound_D",
    "bound_sigma",
    "residual1",
    "roughness1",
    "residual2",
    "roughness2",
    "positivity_holds",
    "beta",
    "iterations",
    "solves",
    "converged",
    "seconds",
    "failure",
)  # a survey adds rms, and each constant with its standard deviation; a region its parts

WORKER_STORE = Store()  # lets the runs in one process share their reference solutions

MOST_RUNS = 100_000

_HEADER = {"format": "coefficient-explorer study journal", "version": 1}


def run_case(source: Source, settings: Settings, own_code: Mapping[str, Any] | None = None) -> Row:
    """Runs one case from a cold start, so that its row depends on no worker or earlier run."""
    for name, entry in (own_code or {}).items():
        EXTENSIBLE[name].add(getattr(settings, name), entry)
    try:
        with one_blas_thread():
            session = Session(WORKER_STORE, WORKER_STORE, warm=False)
            return row_of(finish(session.run(source, settings)))
    except (InputError, SolverError) as error:
        return failed_row(settings, error)


def failed_row(settings: Settings, error: BaseException) -> Row:
    """The row of a run that ended in an error, with its settings and the message."""
    failure = str(error) or type(error).__name__
    outcome = {"converged": False, "failure": failure}
    return dict.fromkeys(COLUMNS) | _settings_row(settings, {}) | outcome


def _settings_row(settings: Settings, used: Mapping[str, float]) -> Row:
    """The settings, with numbers in place of auto and of rules, which get columns of their own."""
    row = vars(settings) | {name: used[name] for name in OPTIONS if name in used}
    row |= {name: None for name in CHOSEN_PARAMETERS if isinstance(row[name], str)}
    row |= {"automatic1": settings.alpha1 == "auto", "automatic2": settings.alpha2 == "auto"}
    return row | {
        f"{name}_rule": rule for name, rule in (settings.rules | settings.classical_rules).items()
    }


def row_of(result: Result) -> Row:
    """A result's row in a study: its parameters, its effort, its misfits and any errors."""
    settings, parameters, steps = result.settings, result.parameters, result.steps
    row: Row = dict.fromkeys(COLUMNS)
    row |= _settings_row(settings, parameters)
    row |= {
        "positivity_holds": result.positivity.holds,
        "beta": result.positivity.beta,
        "iterations": sum(step.iterations for step in steps),
        "solves": sum(step.iterates[-1].solves for step in steps),
        "converged": result.converged,
        "seconds": result.seconds,
    }
    for number, step in ((1, steps[0]), (2, steps[-1])):
        # The joint fit's misfit is in units of the noise that it finds, and so hardly varies.
        in_norm = float(np.sqrt(2 * step.iterates[-1].misfit))
        row[f"residual{number}"] = result.recovery.rms or in_norm
        if f"penalty{number}" in parameters:
            row[f"roughness{number}"] = float(np.sqrt(2 * parameters[f"penalty{number}"]))
    if result.survey is not None:
        row["rms"] = result.rms
        for name, each in result.constants.items():
            row |= {name: each.value, f"{name}_std": each.std}
    for part, figures in result.by_region.items():
        row |= {f"{name}_{part}": value for name, value in figures.items()}
    return row | _against_truth(result) | {**settings.method_used.options, **settings.own}


def _against_truth(result: Result) -> Row:
    """The true errors of a simulated run, and the theorems' bounds where they apply."""
    world, parameters = result.world, result.parameters
    if world is None or (noise := result.simulated_noise) is None:
        return {}
    row: Row = {"noise": noise, "error_D": result.error_D, "error_sigma": result.error_sigma}
    for name in ("D", "sigma"):
        row[f"constant_error_{name}"] = result.constant_error(name)
        row[f"interior_error_{name}"] = world.truth.interior_error(name, result.fields[name])
    if world.problem.seeks("c"):
        row["error_c"] = result.error_c
    if not (proven := result.settings.method_used.proven):
        return row
    weighted = weighted_errors(result.fields, world.fields, world.positivity, world.truth)
    if weighted is not None:
        in_time = theory.source_error(noise, parameters.get("tau"), result.settings.order)
        epsilon = world.truth.norm(world.truth.difference("D", result.D))
        row["weighted_error_D"], row["weighted_error_sigma"] = weighted
        row["bound_D"] = theory.diffusion_bound(
            parameters["h"], parameters["alpha1"], noise, in_time
        )
        if "sigma" in proven:
            row["bound_sigma"] = theory.potential_bound(
                parameters["H"], parameters["alpha2"], noise, in_time, epsilon
            )
    return row


class Journal:
    """A file of finished runs, with one JSON object per line, each flushed at once.

    A line that was cut short is ignored.
    """

    def __init__(self, path: PathLike, source: Source) -> None:
        check_writable(path, inputs_of(source))
        self._path, self._source = Path(path), _fingerprint(source)
        self._rows: dict[str, dict[str, Any]] = {}
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        if not lines:
            self._append(_HEADER)
        elif _parsed(lines[0]) != _HEADER:
            raise InputError(f"{path} is not a study journal of version 1. Name another file.")
        for entry in map(_parsed, lines[1:]):
            if isinstance(entry, dict) and {"key", "row"} <= entry.keys():
                self._rows[entry["key"]] = entry["row"]

    def _key(self, settings: Settings) -> str:
        """A hash of the source and the settings. Old journals hold it, so it must not change."""
        if settings.own_code:
            raise InputError(
                "A journal cannot tell whether your own method or penalty has changed. Run "
                "without one."
            )
        chosen = settings.chosen()
        if settings.method == "two-step":  # which version 1 leaves unnamed
            del chosen["method"]
        text = json.dumps([self._source, chosen], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def find(self, settings: Settings) -> dict[str, Any] | None:
        """The row of a finished run, if any. One from before a setting existed gets its value."""
        row = self._rows.get(self._key(settings))
        return None if row is None else vars(settings) | row

    def add(self, settings: Settings, row: dict[str, Any]) -> None:
        self._append({"key": self._key(settings), "row": row})

    def _append(self, entry: dict[str, Any]) -> None:
        try:
            with self._path.open("ab") as stream:
                # The leading line end closes a line that a crash left open.
                stream.write(b"\n" * (stream.tell() > 0) + json.dumps(entry).encode())
        except OSError as error:
            raise InputError(
                f"Cannot add to {self._path}: {error.strerror}. Free some space, and the study "
                "resumes from it."
            ) from error


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None


def _fingerprint(source: Source) -> str:
    """Text that is equal only for the same example, problem or data."""
    if isinstance(source, str):
        return source
    if isinstance(source, Survey):
        parts = identifying_parts(source)
    else:
        parts = [physics_key(source), repr((source.T1, source.T2, source.window))]
    if any(part is None for part in parts):
        raise InputError(
            "A journal cannot tell whether a Python function has changed. Give the fields as "
            "formulas or arrays, or run without a journal."
        )
    return content_hash(*parts)


def combinations(source: Source, options: Mapping[str, Any]) -> list[Settings]:
    """The settings of every run. An option that is any iterable but text is swept, the last
    fastest.
    """
    axes: dict[str, Sequence[Any]] = {}
    for name, value in options.items():
        swept = isinstance(value, Iterable) and not isinstance(value, str)
        axes[name] = value if isinstance(value, range) else list(value) if swept else [value]
        if not axes[name]:
            raise InputError(f"The list for {name} is empty. Give at least one value.")
    if (count := prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(f"The study has {count:,} runs, and the limit is {MOST_RUNS:,}. Split it.")
    cases = [dict(zip(axes, each, strict=True)) for each in product(*axes.values())]
    given = (name for name, values in axes.items() if any(each is not None for each in values))
    if problem_of(source) is None:
        # Else the row that leaves h to the data would be of another method than its neighbours.
        method = default_method(source, given)
        cases = [each | {"method": each.get("method") or method} for each in cases]
    if len(methods := axes.get("method", ())) > 1:
        taken = {name for each in methods for name in for_method(each, cases[0])}
        others = {name: cases[0][name] for name in cases[0].keys() - taken}  # to be refused
        cases = [others | for_method(each["method"], each) for each in cases]
        cases = [*{repr(each): each for each in cases}.values()]
    return _with_like_weights(source, [settings_for(source, each) for each in cases])


def _with_like_weights(source: Source, cases: list[Settings]) -> list[Settings]:
    """Lets the data choose a weight in all runs, if an example's rule cannot set it in some.

    Else a comparison of penalties would also be one of two ways to choose α.
    """
    names = {name for each in cases for name in unruled_weights(source, each)}
    if len({(each.penalty, each.penalty_sigma) for each in cases}) == 1 or not names:
        return cases
    return [e.changed(**{k: "auto" for k in names if getattr(e, k) is None}) for e in cases]


def swept_in(options: Mapping[str, Any], cases: Sequence[Settings]) -> list[str]:
    """Lists the options of which these runs have several numbers."""
    values = {name: {getattr(each, name, None) for each in cases} for name in options}
    return [k for k, own in values.items() if sum(isinstance(e, int | float) for e in own) > 1]


def run_cases(
    source: Source,
    cases: Sequence[Settings],
    workers: Workers,
    journal: Journal | None = None,
    progress: bool = False,
) -> list[Row]:
    """One row per case, in their order. A failed run gets its message in the column `failure`."""
    rows = {k: row for k, case in enumerate(cases) if journal and (row := journal.find(case))}
    missing = [k for k in range(len(cases)) if k not in rows]
    label = source if isinstance(source, str) else source.name
    bar = tqdm(total=len(cases), initial=len(rows), desc=label, unit="run", disable=not progress)
    with bar:
        tasks = [(source, cases[k], cases[k].own_code) for k in missing]
        for index, outcome in workers.completed(run_case, tasks):
            k, has_failed = missing[index], isinstance(outcome, BaseException)
            rows[k] = failed_row(cases[k], outcome) if has_failed else outcome
            if journal and rows[k]["failure"] is None:
                journal.add(cases[k], rows[k])
            bar.update()
    return [rows[k] for k in range(len(cases))]


def as_table(rows: Sequence[Row]) -> "pd.DataFrame":
    """The rows as a DataFrame, in which columns of numbers stay so even if they are empty."""
    import pandas as pd

    columns = dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)])
    table = pd.DataFrame(rows, columns=list(columns))
    texts = ("optimizer", *EXTENSIBLE, *ON_THE_BOUNDARY, "region", "failure")
    empty = [name for name in COLUMNS if name not in texts and table[name].isna().all()]
    return table.astype(dict.fromkeys(empty, float))


def quartiles(rows: Sequence[Mapping[str, Any]], x: str, y: str) -> tuple[Array, ...]:
    """The distinct values of column `x` in rising order, and the three quartiles of `y` at each."""
    groups: dict[float, list[float]] = {}
    for row in rows:
        if row.get(x) is not None and row.get(y) is not None:
            groups.setdefault(row[x], []).append(row[y])
    values = sorted(groups)
    table = np.array([np.quantile(groups[value], [0.25, 0.5, 0.75]) for value in values])
    return np.array(values, float), *table.reshape(-1, 3).T
