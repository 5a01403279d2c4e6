"""½‖∇m‖², the paper's penalty in (3.5) and (3.8).

It ignores a constant, and flattens m towards the boundary.
"""

from explorer.regularization.base import PenaltyKind, Quadratic

PENALTY = PenaltyKind(
    latex=r"\dfrac{{{alpha}}}{{2}} \|\nabla {m}\|^2",
    on_mesh=lambda space, magnitude: Quadratic(space.stiffness, order=1),
    on_splines=lambda splines, magnitude: Quadratic(splines.roughness(1), order=1),
)
