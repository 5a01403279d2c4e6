"""A start for the user's parameters: fits with them held, at their start and across their range.

While all zones are alike, nothing says where their edges belong. And an edge may have a local
minimum between any two sensors.
"""

from collections.abc import Callable, Generator, Mapping
from contextlib import suppress

import numpy as np

from explorer.errors import SolverError
from explorer.inference import thresholds
from explorer.inference.descent import Descent
from explorer.inference.state import FitState
from explorer.model.forward_model import ForwardModel
from explorer.model.parameters import Estimate
from explorer.model.terms import Number


def scan(
    model: ForwardModel, start: Estimate, fit: Callable[[ForwardModel, Estimate], Descent]
) -> Generator[FitState, None, Estimate]:
    """The best of those fits. It takes one parameter after the other."""

    def held_at(values: Mapping[str, float]) -> Descent:
        held = model.variant(values).varying(values, None)
        return fit(held, start | {Number(name): each for name, each in values.items()})

    best = yield from held_at(model.values)
    for name, sought in model.survey.varied.items():
        if not np.isfinite(sought.high - sought.low):
            continue
        ends = np.linspace(sought.low, sought.high, 2 * thresholds.SCANNED_VALUES + 1)
        for value in ends[1::2]:
            with suppress(SolverError):
                trial = yield from held_at({**best.model.values, name: float(value)})
                best = min(best, trial, key=lambda each: each.deviances.sum())
    return best.estimate
