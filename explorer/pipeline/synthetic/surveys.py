"""Simulated surveys: the true readings on a fine mesh, plus noise."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.radial import RadialElements
from explorer.fem.space import Space
from explorer.forward.meshing import along_edges, centres_of, is_radial, mesh_for, radial_mesh
from explorer.forward.misfit import observation
from explorer.forward.parameters import magnitudes_of
from explorer.forward.simulation import Medium, Simulation
from explorer.pipeline.problem import Problem
from explorer.support.arrays import Array
from explorer.survey.experiment import Site
from explorer.survey.survey import COEFFICIENTS, Survey

# Finer than a fit's, as the mesh is.
_GRADING = {1: 0.15, 2: 0.18, 3: 0.45}
_DIGITS = {1: 7.5, 2: 6.5, 3: 6.5}
_GRADING_IN_TIME = 0.25
_REACH = 100  # distances of influence


def _elements(survey: Survey, sites: list[Site], h: float, grading: float) -> Elements:
    """Quadratic elements for the true solution, on radial lines if the survey allows that."""
    geometry = survey.geometry
    if is_radial(survey, sites):
        lines = radial_mesh(sites, h, grading, np.inf)
        return RadialElements(lines, 2, geometry, centres_of(sites))
    reach = np.inf
    if geometry.walls or geometry.symmetry:  # their meshes are costly enough
        reach = _REACH * magnitudes_of(survey, {}).influence
    space = mesh_for(sites, h, grading, reach)
    return Elements(along_edges(space, survey) if survey.regions else space, 2, geometry)


def true_readings(survey: Survey, h: float, grading: float, digits: float) -> list[Array]:
    """Simulates each experiment's readings without noise, for a survey with nothing unknown."""
    sites = [replace(each, fits_datum=False) for each in survey.sites()]
    elements = _elements(survey, sites, h, grading)
    simulation = Simulation(sites, survey.ambient, elements, digits)
    observable = survey.observable
    found = []
    known = {name: getattr(survey, name)(elements.quadrature_points) for name in COEFFICIENTS}
    states = simulation.solve(Medium(known, {}), expected_loads=0)
    for assembly, state in zip(simulation.assemblies, states, strict=True):
        readings = assembly.site.experiment.readings
        seen = observation(elements, assembly.site) @ state.modes.T
        at = {"u": (seen @ assembly.temporal_basis.table.T)[readings.sensor, readings.frames[1]]}
        for name in observable.coefficients:
            at[name] = getattr(survey, name)(readings.points)[readings.sensor]
        found.append(observable.predict(at))
        if survey.thickness:
            survey.thickness.check(found[-1], "The simulated heads")
    return found


@dataclass(frozen=True, eq=False)
class SurveyReference:
    """The exact readings of a problem with experiments, to which any noise can be added."""

    space: Space  # where errors are measured
    exact: list[Array]  # each experiment's readings
    baselines: list[Array] | None = None  # each experiment's readings on the uniform medium

    @classmethod
    def of(cls, problem: Problem, space: Space) -> "SurveyReference":
        """Simulates them, more finely than any fit does, so as to avoid an inverse crime."""
        grading, digits = (each[problem.domain.dimension] for each in (_GRADING, _DIGITS))
        if not problem.steady and problem.domain.dimension > 1:
            grading = max(grading, _GRADING_IN_TIME)
        read = partial(true_readings, h=problem.fine_h, grading=grading, digits=digits)
        uniform: dict[str, Any] = dict(problem.baseline)
        baselines = read(replace(problem.true_survey, **uniform)) if uniform else None
        return cls(space, read(problem.true_survey), baselines)

    def measure(self, problem: Problem, noise: float, seed: int) -> Survey:
        """The survey with Gaussian noise of δ times each experiment's largest level or flow."""
        readings = []
        for number, (plan, exact) in enumerate(zip(problem.experiment, self.exact, strict=True)):
            generator = np.random.default_rng([seed, 2, number])
            is_flow = plan.readings.is_flow[plan.readings.sensor]
            largest = [np.abs(exact[own]).max(initial=0) for own in (is_flow, ~is_flow)]
            errors = (
                noise * np.where(is_flow, *largest) * generator.standard_normal((2, len(exact)))
            )
            own = replace(plan.readings, values=exact + errors[0])
            if self.baselines:
                own = replace(own, baseline=self.baselines[number] + errors[1])
            readings.append(own)
        return problem.as_sought(problem.true_survey.with_readings(readings))
