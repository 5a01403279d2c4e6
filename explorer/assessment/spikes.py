"""Outliers that show only in the residuals, once the model has taken the signal away."""

import numpy as np

from explorer.assessment import thresholds
from explorer.assessment.outliers import confirm, least_noise
from explorer.inference.patches import Neighbourhoods
from explorer.inference.state import FitState
from explorer.model.misfit import Misfit
from explorer.model.readings import Outlier
from explorer.model.survey import Survey
from explorer.support.arrays import Array


def _spikes(misfit: Misfit, residuals: Array) -> Array:
    """A mask over the experiment's readings. Neighbours are in time, or else in space."""
    readings, weighted = misfit.assembly.site.experiment.readings, residuals * misfit.precision**0.5
    sizes = np.abs(weighted - np.median(weighted))
    floor = least_noise(misfit.values) * np.median(misfit.precision) ** 0.5
    noise = max(thresholds.MAD_TO_DEVIATION * np.median(sizes), floor, float(misfit.is_calibrated))
    suspects, found = np.flatnonzero(sizes > thresholds.SUSPECT * noise), np.zeros(len(sizes), bool)
    suspects = suspects[np.argsort(-sizes[suspects])[: thresholds.MOST_SUSPECTS]]
    in_time = len(sizes) >= len(readings.points) ** 2 and readings.times is not None
    if readings.wiring and readings.times is not None:
        in_time = True
    elif readings.wiring:  # such readings are no smooth function of their places
        suspects = suspects[:0]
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
        far &= (beside[:, 1:] / weighted[members[own], None] < thresholds.ECHO).all(axis=1)
        # If the readings themselves are smooth there, the spike is the model's.
        values = misfit.values[members]
        expected = confirm(near, values, own, noise, most_degree=2)[1]
        found[members[own]] = far & (
            (expected - values[own]) / residuals[members[own]] > thresholds.ECHO
        )
    mask = np.zeros(len(readings.values), bool)
    mask[misfit.assembly.used] = found
    return mask


class Screen:
    """The survey, without the outliers that fits have shown so far."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.outliers: list[Outlier] = []
        self.is_on = True
        self.has_found = False

    def finds_outliers(self, state: FitState) -> bool:
        """`state` is a fit to its readings."""
        if not self.is_on:
            return self.has_found
        masks = list(map(_spikes, state.model.misfits, state.prediction.residuals))
        if any(mask.any() for mask in masks):
            for number, mask in enumerate(masks):
                self.outliers += self.survey.experiments[number].readings.outliers(number + 1, mask)
            self.survey = self.survey.ignoring(masks)
            self.has_found = True
        return self.has_found
