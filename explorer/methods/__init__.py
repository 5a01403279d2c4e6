"""The methods of recovery. They cannot import the truth."""

from explorer.methods import coupled, two_step
from explorer.methods.base import Method
from explorer.methods.joint import fit
from explorer.registry import Registry

METHODS = Registry[Method](
    "method", {"two-step": two_step.METHOD, "coupled": coupled.METHOD, "joint": fit.METHOD}
)
