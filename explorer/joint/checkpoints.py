"""What is kept of a fit, so that another can go on from it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.functions import DiscreteField
from explorer.forward.parameters import Estimate, Key, Magnitudes
from explorer.joint import thresholds
from explorer.joint.posterior import LaggedHessians, NoiseModel
from explorer.joint.resolutions import Resolution
from explorer.joint.state import FitState
from explorer.support.arrays import Array
from explorer.survey.survey import Survey
from explorer.tikhonov.method import FitOptions

# Of each field, before and after the last knots were added.
LastChange = Mapping[str, tuple[DiscreteField, DiscreteField]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Checkpoint:
    """A `FitState` without its meshes and matrices, and with the means to build them again."""

    survey: Survey
    checks_mesh: bool
    finest_h: float
    reach: float
    mesh_values: Mapping[str, float]  # of the user's parameters, for which the mesh was made
    resolution: Resolution
    typical: Magnitudes
    nodes: int
    vector: Array  # its weights of boundary values hold for that mesh only
    estimate: Estimate
    alphas: Mapping[Key, float]
    noise: NoiseModel
    deviances: Array
    complexity: float
    has_pattern: bool  # in space, and so more knots were wanted

    def is_within_reach(self, start: FitState) -> bool:
        """Whether its knots may suit the data of that start, which is still to be fitted."""
        ratios = np.sqrt(start.noise.variances / self.noise.variances)
        is_no_cleaner = (ratios > 1 / thresholds.WARM_NOISE_FACTOR).all()
        return bool(is_no_cleaner and (ratios < thresholds.FARTHEST_WARM_START).all())

    def is_like(self, other: FitState, has_pattern: bool) -> bool:
        """Whether that fit would have chosen the same knots."""
        noise = np.sqrt(other.noise.variances / self.noise.variances)
        alphas = [other.priors[name].alpha / self.alphas[name] for name in other.parameters.fields]
        return bool(
            np.abs(np.log(noise)).max() < np.log(thresholds.WARM_NOISE_FACTOR)
            and np.abs(np.log(alphas)).max(initial=0) < np.log(thresholds.WARM_ALPHA_FACTOR)
            and has_pattern <= self.has_pattern
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class WarmStart:
    """The last fit of a session, with those of its large parts that the next can use."""

    last: Checkpoint
    origin: Checkpoint  # the fit that chose the knots; many small moves must not add up unseen
    elements: Elements
    lagged: LaggedHessians
    was_refused_knots: bool
    last_change: LastChange
    mesh_error: list[Array] | None  # as last measured
    mesh_did_harm: bool


def warm_start_key(survey: Survey, options: FitOptions) -> Hashable:
    """What two fits must share for one to go on from the other."""
    counts = tuple(int(each.readings.kept.sum()) for each in survey.experiments)
    pinned = options.D_boundary is None, options.sigma_boundary is None
    chosen = options.h, options.H, options.penalty, pinned
    return survey.geometry, *survey.unknown.items(), counts, chosen, options.finest_h
