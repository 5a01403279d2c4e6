"""Least squares and its optimisers, which are generators of iterates."""

from explorer.optimize import conjugate_gradient, gauss_newton
from explorer.optimize.base import Optimizer
from explorer.support.registry import Registry

OPTIMIZERS = Registry[Optimizer](
    "optimiser", {"gauss-newton": gauss_newton.OPTIMIZER, "cg": conjugate_gradient.OPTIMIZER}
)
