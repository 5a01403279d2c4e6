"""½‖∇²m‖², for smooth fields. It ignores a constant and a tilt.

A P1 function has no second derivative, so there the jumps of its gradient stand in.
"""

from explorer.regularization.base import PenaltyKind, Quadratic

PENALTY = PenaltyKind(
    latex=r"\dfrac{{{alpha}}}{{2}} \|\nabla^2 {m}\|^2",
    on_mesh=lambda space, magnitude: Quadratic(space.curvature, order=2),
    on_splines=lambda splines, magnitude: Quadratic(splines.roughness(2), order=2),
)
