"""The methods of recovery. They cannot import the truth."""

from explorer.methods.base import Method
from explorer.methods.joint import fit
from explorer.methods.paper import coupled, flattest_state, two_step
from explorer.support.registry import Registry

METHODS = Registry[Method](
    "method", {"two-step": two_step.METHOD, "coupled": coupled.METHOD, "joint": fit.METHOD}
)
# The two-step method, by what its second step fits σ to.
STEP_TWO = {"difference": two_step.METHOD, "state": flattest_state.METHOD}
