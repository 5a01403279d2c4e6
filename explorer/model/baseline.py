"""Readings on a uniform medium, which show what the model and the sensors get wrong.

With the baseline z₀ and the best uniform medium m₀ for it, the model becomes F(m) + z₀ - F(m₀).
Both F are on one mesh, so most of its error cancels too.
"""

from dataclasses import replace
from typing import Any

from explorer.model.bases import CONSTANT
from explorer.model.forward_model import ForwardModel, misfits_for
from explorer.model.misfit import Misfit
from explorer.model.parameters import Estimate
from explorer.model.simulation import Simulation
from explorer.model.survey import Survey


def uniform_survey(survey: Survey) -> Survey:
    """Its readings are the baseline, and each unknown coefficient is one constant."""
    constants: dict[str, Any] = {}
    for name in survey.unknown:
        sought = survey.sought(name)
        constants[name] = replace(sought, kind=CONSTANT, zones=None) if sought else CONSTANT
    readings = [
        replace(each.readings, values=each.readings.baseline, baseline=None)  # type: ignore[arg-type]
        for each in survey.experiments
    ]
    uniform = replace(survey.with_readings(readings), **constants)
    named = {name for each in uniform.formulas_with_parameters for name, _ in each.parameters}
    return replace(uniform, parameters={k: e for k, e in survey.parameters.items() if k in named})


class BaselineFit:
    def __init__(self, uniform: Survey, estimate: Estimate) -> None:
        self._uniform = uniform
        self._estimate = estimate

    def correct(self, simulation: Simulation, misfits: list[Misfit]) -> None:
        """Gives each its z₀ - F(m₀)."""
        model = ForwardModel(self._uniform, simulation, misfits_for(simulation), {}, 3)
        residuals = model.residuals_at(model.parameters.vector(self._estimate))
        for misfit, own in zip(misfits, residuals, strict=True):
            baseline = misfit.assembly.site.readings.baseline
            assert baseline is not None
            misfit.correction = baseline[misfit.assembly.used] - (misfit.values + own)
