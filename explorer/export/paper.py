"""Computes the paper's tables, rates and figures again, and sets them beside its own."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from explorer.export.pages import element, figure, page, table
from explorer.pipeline.examples import EXAMPLES, PaperTable
from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.studies.executors import Workers
from explorer.pipeline.studies.experiments import compare_schemes, sigma_variants
from explorer.pipeline.studies.rates import fitted_rate, proven_rates
from explorer.pipeline.studies.sweep import Row, as_table, combinations, run_cases
from explorer.plots.canvas import Canvas
from explorer.plots.curves import convergence_charts, race_charts, with_band
from explorer.plots.fields import side_by_side
from explorer.plots.spec import PAIR_SYMBOLS, PURPLE, Plot
from explorer.support.errors import SolverError
from explorer.support.files import write_files
from explorer.tikhonov.recovery import finish

REPRODUCED = 1.6  # a cell reproduces if our median is at most this multiple of the paper's
PAPER: dict[str, PaperTable] = {name: each.paper for name, each in EXAMPLES.items() if each.paper}
_FIGURE_NOISE = {1: (1e-2, 1e-3, 1e-4), 2: (5e-3, 5e-4)}
_QUANTITIES = {
    "e_D": ("error_D", False, 0),
    "e_σ": ("error_sigma", False, 1),
    "e_σ, σ known on the boundary": ("error_sigma", True, 1),
}
_ONLY_IN_FILES = ["example", "as_stated", "state_lower_quartile", "state_upper_quartile"]
_ABOUT_STATE = (
    'Columns named "state" fit σ to the flattest state, with α2 from the data. That second step '
    "is ours, and the paper's theorems do not cover it."
)


def reproduce(
    folder: Path,
    workers: Workers,
    seeds: int,
    variant_seeds: int,
    progress: bool,
    examples: Sequence[str] = tuple(PAPER),
) -> pd.DataFrame:
    """Writes the CSV files and report.html into `folder`, and returns the tables."""
    rows = {name: _runs(name, "difference", seeds, workers, progress) for name in examples}
    state_rows = {name: _runs(name, "state", seeds, workers, progress) for name in examples}
    runs, state_runs = _as_one_table(rows), _as_one_table(state_rows)
    tables = _with_state(_tables(runs), _tables(state_runs))
    rates = _rates(runs, tables)
    variants = _variants(workers, examples, variant_seeds, progress)
    session = Session(warm=False)
    files = {
        "runs": runs,
        "runs-state": state_runs,
        "tables": tables,
        "rates": rates,
        "sigma-variants": variants,
    }
    parts = [
        element(
            "p",
            f"Medians and quartiles over {seeds} seeds, with the a priori rules. A cell "
            f"reproduces if our median is at most {REPRODUCED} times the paper's. That is "
            "an upper bound only.",
        ),
        element("p", _ABOUT_STATE),
    ]
    for name in examples:
        results = {
            f"δ = {noise:g}": finish(session.run(name, settings_for(name, {"noise": noise})))
            for noise in _FIGURE_NOISE[EXAMPLES[name].problem.domain.dimension]
        }

        files[f"figure-{name}"] = _sampled(results)
        parts += [
            element("h2", EXAMPLES[name].title),
            element("p", PAPER[name].departure or "The parameters follow the paper's rules."),
            _shown(tables[tables.example == name].drop(columns=_ONLY_IN_FILES)),
            figure(_convergence(name, rows[name], state_rows[name]), 2),
            _side_by_side(results),
        ]
    parts += [
        element(
            "p",
            "Table 2(b) of the paper prints e_D = 1.98e-3 at δ = 5e-4. Its neighbours and "
            "its rate suggest 1.98e-2, which is used here.",
        ),
        element("h2", "Rates in δ"),
        _shown(rates),
        element("h2", "Why e_σ differs"),
        element(
            "p",
            f"e_σ over the paper's, the median of {variant_seeds} seed(s). Columns with "
            '"true" or "best" look at the truth.',
        ),
        _shown(variants),
    ]
    if "elliptic-2d" in examples:
        schemes = finish(compare_schemes(session))
        history = pd.concat([each.history.assign(method=name) for name, each in schemes.items()])
        files["figure-comparison"] = history
        parts += [
            element("h2", "Two-step against coupled, at δ = 2 % and h = 1/50"),
            _shown(_scores(schemes)),
            figure(race_charts(schemes), 2),
            _side_by_side(schemes),
        ]
    contents = {
        folder / f"{name}.csv": frame.to_csv(index=False).encode("utf-8-sig")
        for name, frame in files.items()
    }
    contents[folder / "report.html"] = page("Cen and Zhou's experiments, reproduced", parts)
    write_files(contents)
    return tables


def _runs(name: str, step_two: str, seeds: int, workers: Workers, progress: bool) -> list[Row]:
    """The rows of one example at each of the paper's noise levels, with σ on the boundary and
    without.
    """
    axes = {
        "step_two": step_two,
        "noise": list(PAPER[name].errors),
        "seed": range(seeds),
        "sigma_boundary": [None, "exact"],
    }
    return run_cases(name, combinations(name, axes), workers, progress=progress)


def _as_one_table(rows: dict[str, list[Row]]) -> pd.DataFrame:
    return pd.concat([as_table(each).assign(example=name) for name, each in rows.items()])


def _with_state(tables: pd.DataFrame, of_state: pd.DataFrame) -> pd.DataFrame:
    """The flattest state's figures, as further columns in the rows of σ."""
    figures = ["median", "lower_quartile", "upper_quartile", "ratio"]
    return tables.join(of_state.loc[of_state.quantity != "e_D", figures].add_prefix("state_"))


def _convergence(name: str, rows: list[Row], state_rows: list[Row]) -> list[Plot]:
    """The charts of the errors against δ, from the runs in which σ is unknown on the boundary."""
    rows, state_rows = (
        [row for row in each if row["sigma_boundary"] is None] for each in (rows, state_rows)
    )
    order = None if EXAMPLES[name].problem.steady else 1
    in_D, in_sigma = convergence_charts(rows, PAPER[name], order)
    state = with_band("flattest state", state_rows, "noise", "error_sigma", PURPLE)
    return [in_D, replace(in_sigma, series=(*in_sigma.series, *state))]


def _tables(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell of the paper's tables, with our quartiles beside its figure."""
    cells = []
    for name, of_example in runs.groupby("example", sort=False):
        for quantity, (column, known, index) in _QUANTITIES.items():
            chosen = of_example[of_example.sigma_boundary.notna() == known]
            for noise, group in chosen.groupby("noise", sort=False):
                low, median, high = group[column].quantile([0.25, 0.5, 0.75])
                paper = PAPER[name].errors[noise][index]
                cell = {
                    "example": name,
                    "quantity": quantity,
                    "noise": noise,
                    "paper": paper,
                    "median": median,
                    "lower_quartile": low,
                    "upper_quartile": high,
                    "best_constant": group[f"constant_{column}"].median(),
                    "ratio": median / paper,
                    "reproduces": median / paper <= REPRODUCED,
                    "as_stated": not PAPER[name].departure,
                }
                cells.append(cell)
    return pd.DataFrame(cells)


def in_words(tables: pd.DataFrame) -> list[str]:
    """Sentences that say how many cells of the tables reproduce, and how closely."""
    lines = [f"A cell reproduces if our error is at most {REPRODUCED} times the paper's."]
    for quantity, cells in tables.groupby("quantity", sort=False):
        stated, other = (cells.reproduces[cells.as_stated == each].sum() for each in (True, False))
        lines.append(
            f"{quantity}: {stated} of {len(cells)} cells reproduce with the paper's parameters"
            + f", and {other} more with ours" * bool(other)
            + f"; our error is {cells.ratio.min():.2f} to {cells.ratio.max():.2f} times the paper's"
        )
    lines += [
        f"{quantity}, from the flattest state, which is not the paper's: below the paper's in "
        f"{(cells.state_ratio < 1).sum()} of {len(cells)} cells; "
        f"{cells.state_ratio.min():.2f} to {cells.state_ratio.max():.2f} times the paper's"
        for quantity, cells in tables[tables.state_ratio.notna()].groupby("quantity", sort=False)
    ]
    return lines + [PAPER[name].departure for name in tables.example[~tables.as_stated].unique()]


def _rates(runs: pd.DataFrame, tables: pd.DataFrame) -> pd.DataFrame:
    """The exponents r in error ∝ δ^r: ours, the paper's, and those that its theorems prove."""
    rates = []
    for (name, quantity), cells in tables.groupby(["example", "quantity"], sort=False):
        index, beta = _QUANTITIES[quantity][2], runs[runs.example == name].beta.median()
        proven = proven_rates(beta, None if EXAMPLES[name].problem.steady else 1)[index]
        ours, state = (
            fitted_rate(cells.noise.to_numpy(), cells[column].to_numpy())
            for column in ("median", "state_median")
        )
        rates.append((name, quantity, ours, PAPER[name].rates[index], proven, beta, state))
    columns = ["example", "quantity", "ours", "paper", "proven", "beta", "state"]
    return pd.DataFrame(rates, columns=columns)


def _variants(
    workers: Workers, examples: Sequence[str], seeds: int, progress: bool
) -> pd.DataFrame:
    """The median error in σ of each variant of step two, as a multiple of the paper's."""
    tasks = [
        (name, noise, seed)
        for name in examples
        for noise in PAPER[name].errors
        for seed in range(seeds)
    ]
    done = workers.completed(sigma_variants, tasks)
    found = dict(tqdm(done, "variants of step two", len(tasks), disable=not progress))
    for index, outcome in found.items():
        if isinstance(outcome, BaseException):
            raise SolverError(f"Step two failed for {tasks[index]}: {outcome}")
    frame = pd.DataFrame([found[index] for index in range(len(tasks))])
    medians = frame.groupby(["example", "noise"], sort=False).median()
    published = [PAPER[name].errors[noise][1] for name, noise in medians.index]
    return medians.div(published, axis=0).reset_index()


def _scores(schemes: dict[str, Result]) -> pd.DataFrame:
    """A row for each scheme of the comparison, with its α1 and α2, its errors and its effort."""
    return pd.DataFrame(
        {
            "method": name,
            "α1": each.parameters["alpha1"],
            "α2": each.parameters["alpha2"],
            "e_D": each.error_D,
            "e_σ": each.error_sigma,
            "converged": each.converged,
            "iterations": sum(step.iterations for step in each.steps),
            "PDE solves": sum(step.iterates[-1].solves for step in each.steps),
        }
        for name, each in schemes.items()
    )


def _side_by_side(results: dict[str, Result]) -> str:
    return figure(side_by_side(Canvas(next(iter(results.values())).domain), results), 3)


def _sampled(results: dict[str, Result]) -> pd.DataFrame:
    """The figure's fields on a plain grid."""
    frames = []
    for result in results.values():
        points = result.domain.mesh(1 / (200 if result.domain.dimension == 1 else 50)).points
        columns = dict(zip("xy", points.T, strict=False))
        for name in PAIR_SYMBOLS:
            columns[name] = result.fields[name](points)
            columns[f"true_{name}"] = getattr(result.problem, name)(points)
        frames.append(pd.DataFrame({"noise": result.settings.noise, **columns}))
    return pd.concat(frames)


def _shown(frame: pd.DataFrame) -> str:
    """A DataFrame as an HTML table, with three digits to a number."""

    def text(value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    header = [name if name.startswith("e_") else name.replace("_", " ") for name in frame.columns]
    return table(header, ([text(value) for value in row] for row in frame.itertuples(index=False)))
