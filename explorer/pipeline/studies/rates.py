"""Orders of convergence: how the errors of a study fall with one of its settings."""

import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.pipeline.plan import CRIME
from explorer.pipeline.settings import OPTIONS
from explorer.support.arrays import Array
from explorer.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

ERRORS = {"D": "error_D", "sigma": "error_sigma"}
# If several of them vary, the first is swept, and the others follow from it by rules or data.
_LEADING = ("noise", "points", "T1", "T2", "window", "tau", "h", "H", "alpha1", "alpha2")
_OUTCOMES = ("failure", "converged", "positivity_holds")


def fitted_rate(x: Array, y: Array) -> float | None:
    """The slope of the least-squares line on log-log axes."""
    usable = (x > 0) & (y > 0)
    if usable.sum() < 2:
        return None
    return float(np.polyfit(np.log(x[usable]), np.log(y[usable]), 1)[0])


def proven_rates(beta: float, order: int | None) -> tuple[float, float]:
    """The powers of δ at which the theorems let the errors fall, for D and for σ on Ω'.

    β is the exponent of the positivity condition. `order` is that of the time difference, or None
    for steady data.
    """
    rate = (1 if order is None else order / (order + 1)) / (4 * (1 + beta))
    return rate, rate / 2


def is_study(table: "pd.DataFrame") -> bool:
    """Whether the table has the columns that `study` gives."""
    return {"seed", "seconds", *ERRORS.values()} <= {*table.columns}


def is_of_rates(table: "pd.DataFrame") -> bool:
    """Whether the table has the columns that `rates` gives."""
    return {"rate_D", *ERRORS.values()} <= {*table.columns} and table.columns[0] != "error_D"


def has_a_crime(table: "pd.DataFrame") -> bool:
    """Whether any run of a study, or any behind a table of rates, commits the inverse crime."""
    return bool(table.attrs.get("inverse_crime") or np.any(table.get("inverse_crime", False)))


def varying(table: "pd.DataFrame") -> tuple[list[str], list[str]]:
    """Lists what tells a study's runs apart, beside the seed: quantities, and then names.

    A table from `study` knows what was swept. One that was read or put together has only its
    columns, of which any with text may be the user's own label.
    """
    from pandas.api.types import is_bool_dtype, is_numeric_dtype

    differing = [k for k in table if k not in _OUTCOMES and table[k].nunique(dropna=False) > 1]
    names = [k for k in differing if is_bool_dtype(table[k]) or not is_numeric_dtype(table[k])]
    swept = table.attrs.get("swept") or dict.fromkeys((*_LEADING, *OPTIONS))
    quantities = [k for k in swept if k in differing and k not in (*names, "seed")]
    return quantities if "swept" in table.attrs else quantities[:1], names


def keys_of(table: "pd.DataFrame", over: str | None = None) -> tuple[str, list[str]]:
    """Returns the column against which the errors fall, and those that tell its series apart."""
    if is_of_rates(table):
        *groups, over = table.columns[: table.columns.get_loc("error_D")]
        return str(over), groups
    quantities, groups = varying(table)
    if over is None and len(quantities) != 1:
        cause = f"sweeps {' and '.join(quantities)}" if quantities else "sweeps no number"
        remedy = "Name one as over" if quantities else "Give a list, such as noise=[1e-2, 1e-3]"
        raise InputError(f"The study {cause}, and rates are over one quantity. {remedy}.")
    over = over or quantities[0]
    if over not in table.select_dtypes("number"):
        raise InputError(f"over is {str(over)[:40]!r}. Name a column of numbers, such as noise.")
    groups += [each for each in quantities if each != over and "swept" in table.attrs]
    if table.duplicated([*groups, over, "seed"]).any():
        raise InputError(
            f"Some runs have the same {over} and seed, so another quantity varies too. Choose the "
            "rows with one value of that, or label them by a column of text."
        )
    return over, groups


def series_of(table: "pd.DataFrame", groups: list[str]) -> dict[Hashable, "pd.DataFrame"]:
    """Splits the table by the values of those columns, in their order of appearance."""
    return dict(iter(table.groupby(groups, sort=False, dropna=False))) if groups else {(): table}


def label_of(groups: list[str], values: Any) -> str:
    """Names a series by its values, with the column's name where the value alone says little."""
    given = dict(zip(groups, values, strict=True))
    for step in (each for each in "12" if f"automatic{each}" in given):
        rule = f"alpha{step}_rule"
        given[rule] = "auto" if given.pop(f"automatic{step}") else given.get(rule, "as given")
    words = []
    for name, value in given.items():
        is_plain = isinstance(value, str) and name in ("method", "penalty", "optimizer", "label")
        text = "default" if value != value or value is None else value
        text = f"{text:g}" if isinstance(text, float) else text
        words.append(text if is_plain else f"{name.removesuffix('_rule')} = {text}")
    return ", ".join(words)


def proven_for(runs: "pd.DataFrame") -> dict[str, float]:
    """Returns the proven powers of δ, for the coefficients whose theorems cover these runs."""
    if not {"bound_D", "beta"} <= {*runs.columns} or runs.region.notna().any():
        return {}
    order = int(runs.order.iloc[0]) if runs.tau.notna().any() else None
    beta = float(runs.beta.median()) if runs.beta.notna().any() else 2.0
    every = zip(ERRORS, proven_rates(beta, order), strict=True)
    return {name: rate for name, rate in every if runs[f"bound_{name}"].notna().all()}


def rates_of(table: Any, over: str | None = None) -> "pd.DataFrame":
    """Returns the median errors at each value of the swept quantity, and the orders between."""
    import pandas as pd

    if not isinstance(table, pd.DataFrame) or not is_study(table):
        raise InputError(f"This {type(table).__name__} is no study. Give a table from study.")
    if table[[*ERRORS.values()]].isna().all(axis=None):
        failures = table.failure.dropna()
        cause = failures.iloc[0] if len(failures) else "Study a Problem or an example."
        raise InputError(f"No run has a true error, so there are no rates. {cause}")
    over, groups = keys_of(table, over)
    _warn_of_bad_runs(table)
    rows = []
    for values, runs in series_of(table, groups).items():
        medians = runs.groupby(over, sort=False)[[*ERRORS.values()]].median()
        logs = np.log(medians.reset_index().where(lambda each: each > 0)).diff()
        own = pd.DataFrame({**dict(zip(groups, values, strict=True)), over: medians.index})  # type: ignore[call-overload]
        for name, column in ERRORS.items():
            own[column] = medians[column].to_numpy()
            own[f"rate_{name}"] = logs[column] / logs[over]
        rows.append(own)
    rates = pd.concat(rows, ignore_index=True)
    rates.attrs = {"proven": proven_in(table, over, groups), "inverse_crime": has_a_crime(table)}
    return rates


def proven_in(table: "pd.DataFrame", over: str, groups: list[str]) -> dict[str, float]:
    """Returns the proven powers of δ, of the first series that has any."""
    if is_of_rates(table) or over != "noise":
        return dict(table.attrs.get("proven", {}))
    return next(filter(None, map(proven_for, series_of(table, groups).values())), {})


def _warn_of_bad_runs(table: "pd.DataFrame") -> None:
    if has_a_crime(table):
        warnings.warn(CRIME, stacklevel=4)
    failures = table.failure.dropna()
    if len(failures):
        said = f"{len(failures)} of {len(table)} runs failed, and the medians are of the others."
        warnings.warn(f"{said} The first: {failures.iloc[0]}", stacklevel=4)
    if count := int((~table.converged.astype(bool)).sum()) - len(failures):
        said = f"{count} of {len(table)} runs did not converge, and count as they stopped."
        warnings.warn(f"{said} See the column converged.", stacklevel=4)
