"""The weak forms of c·∂u/∂t - ∇·(D∇u) + σu = f, stated in scikit-fem.

An inversion assembles the first four thousands of times, so `Space` and `Elements` keep their
element matrices and only weight them anew. tests/fem/test_fem.py holds those maps to these forms.
"""

from typing import Any

from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad


@BilinearForm
def diffusion(u: Any, v: Any, given: Any) -> Any:
    """(D∇u, ∇v): the left side of (3.6), with q for D."""
    return given.D * dot(grad(u), grad(v))


@BilinearForm
def reaction(u: Any, v: Any, given: Any) -> Any:
    """(σu, v), as in (3.9). With c for σ it is the storage term, and on a side heat transfer."""
    return given.sigma * u * v


@BilinearForm
def diffusion_sensitivity(p: Any, v: Any, given: Any) -> Any:
    """(p∇u, ∇v): what a change p of D does to the equation of a given u, as in (5.1)."""
    return p * dot(grad(given.u), grad(v))


@LinearForm
def source(v: Any, given: Any) -> Any:
    """(f, v). On a side it is a flux."""
    return given.f * v
