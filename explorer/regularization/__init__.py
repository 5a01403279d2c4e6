"""The penalties of Tikhonov regularisation, and the choice of their weight α."""

from explorer.regularization import curvature, gradient, total_variation
from explorer.regularization.base import PenaltyKind
from explorer.support.registry import Registry

PENALTIES = Registry[PenaltyKind](
    "penalty",
    {"gradient": gradient.PENALTY, "curvature": curvature.PENALTY, "tv": total_variation.PENALTY},
)
