"""The quantities that sensors may read."""

from explorer.model.observables import absorption, state
from explorer.model.observables.base import Observable
from explorer.support.registry import Registry

OBSERVABLES = Registry[Observable](
    "observed quantity", {"u": state.OBSERVABLE, "sigma*u": absorption.OBSERVABLE}
)
