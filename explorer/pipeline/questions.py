"""What can be asked of a joint fit: predictions, draws, profiles, and its model at other values."""

import difflib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.fem.fields.base import AXES
from explorer.fem.functions import DiscreteField
from explorer.forward.model import Jacobian, Prediction
from explorer.forward.parameters import Parameters
from explorer.joint.fit import Fit
from explorer.joint.noise import rms
from explorer.joint.prediction import predicted
from explorer.joint.resolutions import Resolutions
from explorer.joint.starts import GridSearch
from explorer.joint.uncertainty import profile
from explorer.pipeline.joint_method import known_fields
from explorer.pipeline.settings import parse_option
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.support.typed import parse_value, whole_number
from explorer.survey.probes import as_times, probed_site
from explorer.survey.survey import Survey
from explorer.tikhonov.recovery import finish

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse.linalg import LinearOperator

_LEAST_RESISTANCE = 0.01  # of the medium's


class Draw:
    """One medium: the fields `D`, `sigma` and `c`, and the `constants` as plain numbers."""

    def __init__(self, survey: Survey, parameters: Parameters, vector: Array) -> None:
        self.constants = {each.name: float(each.values(vector)[0]) for each in parameters.constants}
        self._fitted = {name: parameters.field(name, vector) for name in parameters.coefficients}
        self._survey = survey

    def _field(self, name: str) -> DiscreteField:
        """A known coefficient is sampled only on demand. It may name the user's parameters."""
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


def predict(fit: Fit, points: Any, times: Any, experiment: Any) -> "pd.DataFrame":
    """Returns u with its standard deviation, in a row for each place and each time.

    The rows are in the order given, with the times running fastest.
    """
    import pandas as pd

    survey = fit.survey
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
    """Tells whether c has been left at its default of 1."""
    return not survey.c.variables and survey.c(survey.points[:1])[0] == 1


def correlation(fit: Fit) -> "pd.DataFrame":
    """Returns the correlation matrix of the constants, labelled with their names."""
    import pandas as pd

    names = [each.name for each in fit.state.parameters.constants]
    return pd.DataFrame(fit.correlation(), index=names, columns=names)


def sample(fit: Fit, count: Any, seed: Any, fields: Mapping[str, DiscreteField]) -> list[Draw]:
    """Draws media from the posterior. `fields` are the result's, with their bands."""
    parameters = fit.state.parameters
    most = min(limits.DRAWS, limits.DRAWN_WEIGHTS // parameters.size)
    count = parse_value("count", whole_number(1, most), count)
    bands = {name: fields[f"{name}_std"] for name in parameters.fields}
    vectors = fit.draws(count, parse_option("seed", seed), bands)
    return [Draw(fit.survey, parameters, vector) for vector in vectors]


def profile_of(fit: Fit, name: Any) -> "pd.DataFrame":
    """Returns a table of the profile deviance of one constant, by its values."""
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


@dataclass(frozen=True, eq=False)
class Trial:
    """The model at other values than the fitted ones, and how far it is from the readings."""

    fitted: tuple[Array, ...]  # as a recovery has them
    rms: float


def trial_at(fit: Fit, vector: Array) -> Trial:
    """Simulates at that vector of unknowns. The trial is all NaN where that cannot be solved."""
    model = fit.state.model
    try:
        residuals = model.residuals_at(vector)
    except SolverError:
        residuals = [np.nan * each.values for each in model.misfits]
    return Trial(model.fitted(residuals), rms(residuals))


def trial_with(fit: Fit, constants: Mapping[str, float]) -> Trial:
    """Simulates with those constants, while all other unknowns stay at the fit."""
    vector = fit.state.vector.copy()
    for each in (each for each in fit.state.parameters.constants if each.name in constants):
        value = constants[each.name]
        vector[each.first] = np.log(max(value, 1e-300)) if each.is_logarithmic else value
    return trial_at(fit, vector)


class OpenModel:
    """What `forward_model` returns: the map from a vector m to all readings, for a user's
    optimiser.

    m has no bounds, since what cannot be negative enters by its logarithm. Its other entries are
    scaled to be of order one.
    """

    def __init__(self, fit: Fit) -> None:
        self._model = model = fit.state.model
        self._is_bounded = np.zeros(model.parameters.size, bool)
        for each in model.parameters.values():
            self._is_bounded[each.part] = each.is_never_negative
        self._ends = np.cumsum(model.counts)[:-1]
        self._last = fit.state.prediction
        self.observed = np.concatenate([each.values for each in model.misfits])
        pairs = zip(model.misfits, fit.noise.variances, strict=True)
        self.std = np.concatenate([np.sqrt(variance / e.precision) for e, variance in pairs])

        resolutions = Resolutions(fit.request, fit.checks_mesh, fit.baseline)
        rough = resolutions.model(resolutions.rough)
        search = GridSearch(rough, rough.parameters.guesses(True))
        start = model.parameters.vector(finish(search.best_start()))
        self._units = np.ones(model.parameters.size)
        for each in model.parameters.with_role("level", "offset"):
            self._units[each.part] = fit.typical.range
        for each in model.parameters.with_role("load"):
            self._units[each.part] = np.abs(start[each.part]).max() or 1.0
        for each in model.parameters.own:
            self._units[each.part] = fit.survey.varied[each.name].scale
        for each in model.parameters.with_role("resistance"):  # its logarithm must be finite
            start[each.part] = np.maximum(
                start[each.part], _LEAST_RESISTANCE * fit.typical.resistance
            )
        self.start = start / self._units
        self.start[self._is_bounded] = np.log(np.maximum(start[self._is_bounded], 1e-300))

    def _weights(self, m: Any) -> Array:
        """Checks m, and turns it into the vector of the joint fit."""
        m = np.asarray(m, float)
        if m.shape != self.start.shape or not np.isfinite(m).all():
            raise InputError(
                f"m has the shape {m.shape}, or is not finite. Give {len(self.start)} finite "
                "numbers, as in start."
            )
        return np.where(self._is_bounded, np.exp(m * self._is_bounded), m * self._units)

    def _at(self, m: Any) -> Prediction:
        """Keeps the last prediction, since an optimiser asks for the Jacobian at the same m."""
        weights = self._weights(m)
        if not np.array_equal(self._last.vector, weights):
            self._last = self._model.predict(weights, expected_loads=1, near=self._last)
        return self._last

    def predict(self, m: Any) -> Array:
        """Returns the model's value of every reading, in the order of `observed`."""
        return self.observed + np.concatenate(self._at(m).residuals)

    def jacobian(self, m: Any) -> "LinearOperator":
        """Returns the derivative of `predict` at m, as products with vectors."""
        from scipy.sparse.linalg import LinearOperator

        prediction = self._at(m)
        jacobian = Jacobian(self._model, prediction)
        chain = np.where(self._is_bounded, prediction.vector, self._units)
        misfits = self._model.misfits

        def forward(step: Array) -> Array:
            return np.concatenate(jacobian.jvp(chain * step.ravel()))

        def backward(readings: Array) -> Array:
            parts = zip(np.split(readings.ravel(), self._ends), misfits, strict=True)
            unweighted = [each / misfit.precision for each, misfit in parts]
            return chain * jacobian.vjp(unweighted, np.ones(len(misfits)))

        return LinearOperator((len(self.observed), len(chain)), forward, backward, dtype=float)

    def unpack(self, m: Any) -> Draw:
        """Returns the coefficients and the constants that m stands for."""
        return Draw(self._model.survey, self._model.parameters, self._weights(m))

    def __repr__(self) -> str:
        return f"<Forward model: {len(self.start):,} unknowns, {len(self.observed):,} readings>"
