"""Summaries over seeds, and rates of convergence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from explorer.support.arrays import Array


def quartiles(rows: Sequence[Mapping[str, Any]], x: str, y: str) -> tuple[Array, ...]:
    """The distinct values of column `x` in rising order, and the three quartiles of `y` at each."""
    groups: dict[float, list[float]] = {}
    for row in rows:
        if row.get(x) is not None and row.get(y) is not None:
            groups.setdefault(row[x], []).append(row[y])
    values = sorted(groups)
    table = np.array([np.quantile(groups[value], [0.25, 0.5, 0.75]) for value in values])
    return np.array(values, float), *table.reshape(-1, 3).T


def fitted_rate(x: Array, y: Array) -> float | None:
    """The slope of the least-squares line on log-log axes."""
    usable = (x > 0) & (y > 0)
    if usable.sum() < 2:
        return None
    return float(np.polyfit(np.log(x[usable]), np.log(y[usable]), 1)[0])


def proven_rates(beta: float, order: int | None) -> tuple[float, float]:
    """In δ, for D and for σ on Ω'. `order` is that of the time difference, None if steady."""
    rate = (1 if order is None else order / (order + 1)) / (4 * (1 + beta))
    return rate, rate / 2
