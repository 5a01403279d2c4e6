"""What can be asked of a joint fit's posterior: predictions, correlations, draws and profiles."""

import difflib
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fem.discrete import DiscreteField
from explorer.fields.base import AXES
from explorer.inference.approximation import Approximation
from explorer.inference.prediction import predicted
from explorer.inference.profiles import profile
from explorer.methods.joint.report import known_fields
from explorer.model.parameters import Parameters
from explorer.model.probes import as_times, probed_site
from explorer.model.survey import Survey
from explorer.settings import parse_option, parse_value, whole_number
from explorer.support.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class Draw:
    """One medium: the fields `D`, `sigma` and `c`, and the `constants` as plain numbers."""

    def __init__(self, survey: Survey, parameters: Parameters, vector: Array) -> None:
        self.constants = {each.name: float(each.values(vector)[0]) for each in parameters.constants}
        self._fitted = {name: parameters.field(name, vector) for name in parameters.coefficients}
        self._survey = survey

    def _field(self, name: str) -> DiscreteField:
        """A known one is sampled only on demand. It may name the user's parameters."""
        if name not in self._fitted:
            values = {each: self.constants[each] for each in self._survey.parameters}
            return known_fields(self._survey.at(values))[name]
        return self._fitted[name]

    @property
    def D(self) -> DiscreteField:
        return self._field("D")

    @property
    def sigma(self) -> DiscreteField:
        return self._field("sigma")

    @property
    def c(self) -> DiscreteField:
        return self._field("c")

    def __repr__(self) -> str:
        numbers = [f"{name} = {value:.4g}" for name, value in self.constants.items()]
        return f"<Draw: {', '.join(numbers[:6]) or 'fields'}>"


def predict(fit: Approximation, points: Any, times: Any, experiment: Any) -> "pd.DataFrame":
    """A row for each place and each time, in the order given, with the times running fastest."""
    import pandas as pd

    survey = fit.end.survey
    times = None if times is None else as_times(times)
    values = fit.state.parameters.own_values(fit.state.vector)
    site = probed_site(survey, experiment, points, times, values)
    points = site.readings.points
    if survey.steady and times is not None and _has_unit_capacity(survey):
        warnings.warn(
            "Steady readings say nothing of c, so this takes c = 1. Give the true c in the survey.",
            stacklevel=4,
        )
    u, std = predicted(fit, site)
    frames = site.readings.frames[0]
    order = np.arange(len(frames)) if times is None else np.searchsorted(frames, times)
    columns = dict(zip(AXES, points.repeat(len(order), axis=0).T, strict=False))
    columns["t"] = np.tile(
        frames[order] if site.readings.times is not None else np.nan, len(points)
    )
    return pd.DataFrame(columns | {"u": u[:, order].ravel(), "std": std[:, order].ravel()})


def _has_unit_capacity(survey: Survey) -> bool:
    """Which is the default."""
    return not survey.c.variables and survey.c(survey.points[:1])[0] == 1


def correlation(fit: Approximation) -> "pd.DataFrame":
    import pandas as pd

    names = [each.name for each in fit.state.parameters.constants]
    return pd.DataFrame(fit.correlation(), index=names, columns=names)


def sample(
    fit: Approximation, count: Any, seed: Any, fields: Mapping[str, DiscreteField]
) -> list[Draw]:
    """`fields` are the result's, with their bands."""
    parameters = fit.state.parameters
    most = min(limits.DRAWS, limits.DRAWN_WEIGHTS // parameters.size)
    count = parse_value("count", whole_number(1, most), count)
    bands = {name: fields[f"{name}_std"] for name in parameters.fields}
    vectors = fit.draws(count, parse_option("seed", seed), bands)
    return [Draw(fit.end.survey, parameters, vector) for vector in vectors]


def profile_of(fit: Approximation, name: Any) -> "pd.DataFrame":
    import pandas as pd

    constants = {each.name: each for each in fit.state.parameters.constants}
    if not isinstance(name, str) or name not in constants:
        close = difflib.get_close_matches(str(name), constants, 1) or list(constants)[:8]
        remedy = f"Give {', '.join(close)}." if close else 'Seek a coefficient as "constant".'
        raise InputError(f"{str(name)[:40]!r} is no fitted constant. {remedy}")
    deviances = profile(fit.state, constants[name], fit.widening(constants[name]))
    weights = np.array(list(deviances))
    values = np.exp(weights) if constants[name].is_logarithmic else weights
    return pd.DataFrame({"value": values, "deviance": list(deviances.values())})
