"""Outliers that show only in the residuals, once the model has taken the signal away."""

from dataclasses import replace

import numpy as np

from explorer.arrays import Array
from explorer.assessment import thresholds
from explorer.assessment.outliers import confirm, least_noise
from explorer.inference.patches import Neighbourhoods
from explorer.inference.state import FitState
from explorer.model.measurements import Measurements
from explorer.model.misfit import Misfit
from explorer.model.readings import Outlier
from explorer.model.survey import Survey


def _spikes(misfit: Misfit, residuals: Array) -> Array:
    """A mask over the experiment's readings. Neighbours are in time, or else in space."""
    readings, weighted = misfit.assembly.site.experiment.readings, residuals * misfit.precision**0.5
    sizes = np.abs(weighted - np.median(weighted))
    floor = least_noise(misfit.values) * np.median(misfit.precision) ** 0.5
    noise = max(thresholds.MAD_TO_DEVIATION * np.median(sizes), floor, float(misfit.is_calibrated))
    suspects, found = np.flatnonzero(sizes > thresholds.SUSPECT * noise), np.zeros(len(sizes), bool)
    suspects = suspects[np.argsort(-sizes[suspects])[: thresholds.MOST_SUSPECTS]]
    in_time = len(sizes) >= len(readings.points) ** 2 and readings.times is not None
    groups = misfit.sensor if in_time else misfit.frame
    for group in np.unique(groups[suspects]):
        if len(members := np.flatnonzero(groups == group)) < thresholds.FEWEST_POINTS:
            continue
        # Ranks, since loggers that slow down do so as the signal does.
        ranks = misfit.frame[members].argsort().argsort()[:, None] * 1.0
        places = ranks if in_time else readings.points[misfit.sensor[members]]
        own = np.flatnonzero(np.isin(members, suspects))
        near = Neighbourhoods(places)
        far = confirm(near, weighted[members], own, noise, most_degree=1)[0]
        beside = weighted[members][near.around(own, 2 * places.shape[1] + 1)]
        # A fault of the model shows in the next readings too, though less.
        found[members[own]] = far & (
            beside[:, 1:] / weighted[members[own], None] < thresholds.ECHO
        ).all(axis=1)
    mask = np.zeros(len(readings.values), bool)
    mask[misfit.assembly.used] = found
    return mask


class Screen:
    """The data, without the outliers that fits have shown so far."""

    def __init__(self, data: Measurements | Survey) -> None:
        self.data, self.outliers = data, list[Outlier]()
        self.is_on, self.has_found = True, False

    def finds_outliers(self, state: FitState) -> bool:
        if self.is_on and (found := _without_outliers(self.data, state))[1]:
            self.data, self.has_found = found[0], True
            self.outliers += found[1]
        return self.has_found


def _without_outliers(
    given: Measurements | Survey, state: FitState
) -> tuple[Measurements | Survey, list[Outlier]]:
    """`state` is of these data or, for a steady pair, of them as a survey."""
    masks = list(map(_spikes, state.model.misfits, state.prediction.residuals))
    readings, found = (
        [each.readings for each in state.model.survey.experiments],
        list[Outlier](),
    )
    if isinstance(given, Survey):
        for number, (each, mask) in enumerate(zip(readings, masks, strict=True), start=1):
            found += each.outliers(number, mask)
        return given.ignoring(masks), found
    cleaned = []
    for number, observation in enumerate(given.observations):
        far = np.zeros(observation.values.shape, bool)
        far[0, readings[number].sensor[masks[number]]] = True
        found += observation.outliers(number + 1, given.points, far)
        cleaned.append(replace(observation, values=np.where(far, np.nan, observation.values)))
    return replace(given, first=cleaned[0], second=cleaned[1]), found
