"""Simulated surveys: the true readings on a fine mesh, plus noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.space import Space
from explorer.model.meshing import mesh_for
from explorer.model.observables import OBSERVABLES
from explorer.model.simulation import Medium, Simulation
from explorer.model.survey import COEFFICIENTS, Survey
from explorer.support.arrays import Array
from explorer.synthetic.problem import KNOWN, Problem

# Finer than a fit's, as the mesh is.
_GRADING = {1: 0.15, 2: 0.18, 3: 0.45}
_DIGITS = {1: 7.5, 2: 6.5, 3: 6.5}
_GRADING_IN_TIME = 0.25


def true_readings(survey: Survey, h: float, grading: float, digits: float) -> list[Array]:
    """For a survey in which nothing is unknown."""
    sites = survey.sites()
    simulation = Simulation(sites, survey.ambient, Elements(mesh_for(sites, h, grading), 2), digits)
    elements, observable, found = simulation.elements, OBSERVABLES[survey.observed], []
    known = {name: getattr(survey, name)(elements.quadrature_points) for name in COEFFICIENTS}
    states = simulation.solve(Medium(known, {}))
    for assembly, state in zip(simulation.assemblies, states, strict=True):
        readings = assembly.site.experiment.readings
        seen = elements.interpolation(readings.points) @ state.modes.T
        at = {"u": (seen @ assembly.temporal_basis.table.T)[readings.sensor, readings.frames[1]]}
        for name in observable.coefficients:
            at[name] = getattr(survey, name)(readings.points)[readings.sensor]
        found.append(observable.predict(at))
    return found


@dataclass(frozen=True, eq=False)
class SurveyReference:
    space: Space  # where errors are measured
    exact: list[Array]  # each experiment's readings

    @classmethod
    def of(cls, problem: Problem, space: Space) -> "SurveyReference":
        grading, digits = (each[problem.domain.dimension] for each in (_GRADING, _DIGITS))
        if not problem.steady and problem.domain.dimension > 1:
            grading = max(grading, _GRADING_IN_TIME)
        return cls(space, true_readings(problem.true_survey, problem.fine_h, grading, digits))

    def measure(self, problem: Problem, noise: float, seed: int) -> Survey:
        """The noise's deviation is δ times an experiment's largest reading."""
        experiments = []
        for number, (plan, exact) in enumerate(zip(problem.experiment, self.exact, strict=True)):
            draw = np.random.default_rng([seed, 2, number]).standard_normal(len(exact))
            values = exact + noise * np.abs(exact).max() * draw
            experiments.append(replace(plan, readings=replace(plan.readings, values=values)))
        hidden: dict[str, Any] = {name: kind for name, kind in problem.fit.items() if kind != KNOWN}
        return replace(problem.true_survey, experiments=tuple(experiments), **hidden)
