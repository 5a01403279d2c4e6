"""Every combination of some settings."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any, Protocol

from tqdm import tqdm

from explorer.errors import InputError
from explorer.pipeline.plan import Source, is_survey, problem_of, settings_for, tunes_the_scheme
from explorer.settings import ON_THE_BOUNDARY, Settings
from explorer.studies.executors import Workers
from explorer.studies.rows import COLUMNS, Row, failed_row, run_case

if TYPE_CHECKING:
    import pandas as pd

MOST_RUNS = 100_000


class Record(Protocol):
    """Of the runs that have finished."""

    def find(self, settings: Settings) -> Row | None: ...
    def add(self, settings: Settings, row: Row) -> None: ...


def combinations(source: Source, options: Mapping[str, Any]) -> list[Settings]:
    """An option that is a list, or any iterable but text, is swept. The last varies fastest."""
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
    if problem_of(source) is None and not is_survey(source) and tunes_the_scheme(given):
        # Else the row that leaves h to the data would be of another method than its neighbours.
        cases = [each | {"method": each.get("method") or "two-step"} for each in cases]
    return [settings_for(source, each) for each in cases]


def run_cases(
    source: Source,
    cases: Sequence[Settings],
    workers: Workers,
    journal: Record | None = None,
    progress: bool = False,
) -> list[Row]:
    """One row per case, in their order. A failed run gets its message in the column `failure`."""
    rows = {k: row for k, case in enumerate(cases) if journal and (row := journal.find(case))}
    missing = [k for k in range(len(cases)) if k not in rows]
    label = source if isinstance(source, str) else source.name
    with tqdm(
        total=len(cases), initial=len(rows), desc=label, unit="run", disable=not progress
    ) as bar:
        tasks = [(source, cases[k], cases[k].own_code) for k in missing]
        for index, outcome in workers.completed(run_case, tasks):
            k = missing[index]
            rows[k] = (
                failed_row(cases[k], outcome) if isinstance(outcome, BaseException) else outcome
            )
            if journal and rows[k]["failure"] is None:
                journal.add(cases[k], rows[k])
            bar.update()
    return [rows[k] for k in range(len(cases))]


def as_table(rows: Sequence[Row]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(
        rows, columns=list(dict.fromkeys([*COLUMNS, *(k for row in rows for k in row)]))
    )
    texts = ("method", "optimizer", "penalty", *ON_THE_BOUNDARY, "region", "failure")
    empty = [name for name in COLUMNS if name not in texts and table[name].isna().all()]
    return table.astype(dict.fromkeys(empty, float))
