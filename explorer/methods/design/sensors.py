"""A further sensor, which is read in every experiment as often and as precisely as the others."""

from collections.abc import Generator

import numpy as np
from scipy import sparse

from explorer.inference.priors import OFFSETS
from explorer.inference.state import FitState
from explorer.methods.design.places import Within, candidates, clear_of_wells
from explorer.methods.design.readings import MOST_ENTRIES, row_count, rows_at
from explorer.model.sensitivity import Sensitivity
from explorer.model.wiring import of_terminals
from explorer.support.arrays import Array, Sparse

_MOST_PLACES, _FEWEST_PLACES = {1: 200, 2: 625, 3: 512}, 36
_FROM_A_WELL, _FROM_A_SENSOR = 0.05, 0.002


def sensor_places(fit: FitState, within: Within) -> Array:
    survey, size = fit.model.survey, fit.model.parameters.size
    rows = sum(row_count(fit, number) for number in range(len(survey.experiments)))
    count = np.clip(
        MOST_ENTRIES / rows / size, _FEWEST_PLACES, _MOST_PLACES[survey.domain.dimension]
    )
    wells = np.vstack([each.wells for each in survey.experiments])
    avoided = [(wells, _FROM_A_WELL * (survey.domain.dimension > 1))]
    if len(survey.points) < count / 4:  # among more, leaving them out would hole the map
        avoided.append((survey.points, _FROM_A_SENSOR))
    points = candidates(survey.domain, within, int(count), avoided, inner=False)
    return clear_of_wells(points, survey, _FROM_A_WELL)


def _observation(fit: FitState, points: Array) -> Sparse:
    """Where all sensors read differences, it reads against the first one's first terminal."""
    elements = fit.model.elements
    rows = elements.interpolation(points)
    site = fit.model.simulation.assemblies[0].site
    if not site.readings.is_difference.all():
        return rows
    first = of_terminals(elements, site)[[0] * len(points)]
    return sparse.csr_array(rows - first)


def sensor_rows(fit: FitState, points: Array) -> Generator[None, None, Array]:
    model = fit.model
    blocks = []
    observe = _observation(fit, points)
    sensitivity = Sensitivity(fit.prediction.medium, model.perturbations)
    for number, (misfit, state) in enumerate(
        zip(model.misfits, fit.prediction.states, strict=True)
    ):
        derivative = sensitivity.of_modes(misfit.assembly, state, observe)
        blocks.append(rows_at(fit, number, points, state.modes @ observe.T, *derivative))
        yield
    every = np.concatenate(blocks, axis=1)
    rows, offset = every[..., :-1], every[..., -1:]
    if OFFSETS not in fit.priors:
        return rows
    # Its own offset is unknown too, and acts as noise that all its readings share.
    squares = (offset**2).sum(axis=1, keepdims=True)
    lost = 1 - 1 / np.sqrt(1 + squares / fit.priors[OFFSETS].alpha)
    return rows - offset * (lost / squares) @ (offset.mT @ rows)
