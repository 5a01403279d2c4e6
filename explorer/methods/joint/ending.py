"""What a finished joint fit leaves for the next, which may then skip the climb."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from explorer.arrays import Array
from explorer.fem.discrete import DiscreteField
from explorer.fem.elements import Elements
from explorer.methods.base import Request
from explorer.methods.joint.levels import Level
from explorer.methods.joint.likeness import Kept
from explorer.methods.joint.posterior import Posterior
from explorer.methods.joint.priors import Magnitudes
from explorer.model.survey import Survey

# The same knots serve while the noise and the weights stay within these factors.
_NOISE, _WEIGHT = 2.1, 4.0
_FARTHEST_START = 10.0  # its residuals, over the noise


@dataclass(frozen=True, eq=False)
class Anchor:
    """The state of the fit that chose the knots."""

    variances: Array
    alphas: Array  # of the fields
    has_pattern: bool
    was_refused_knots: bool

    def is_within_reach(self, start: Posterior) -> bool:
        ratios = np.sqrt(start.variances / self.variances)
        return bool((ratios > 1 / _NOISE).all() and (ratios < _FARTHEST_START).all())

    def is_like(self, other: "Anchor") -> bool:
        return bool(
            np.abs(np.log(other.variances / self.variances)).max() < 2 * np.log(_NOISE)
            and np.abs(np.log(other.alphas / self.alphas)).max(initial=0) < np.log(_WEIGHT)
            and other.has_pattern <= self.has_pattern
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Ending:
    anchor: Anchor
    level: Level
    elements: Elements
    reach: float
    typical: Magnitudes
    vector: Array
    alphas: list[float]  # in the order of the priors, whose keys belong to one survey
    likeness: Kept | None
    last_change: Mapping[str, tuple[DiscreteField, DiscreteField]]
    mesh_error: list[Array] | None  # as last measured
    mesh_did_harm: bool


def kind_of(survey: Survey, request: Request) -> Hashable:
    """What two fits must share for one to go on from the other."""
    counts = tuple(int(each.readings.kept.sum()) for each in survey.experiments)
    chosen = request.h, request.H, request.penalty, request.sigma_boundary is None
    return survey.domain, *survey.unknown.items(), counts, chosen, request.finest_h
