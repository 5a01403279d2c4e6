"""The kinds of boundary condition."""

from explorer.model.conditions.base import Condition
from explorer.model.conditions.flux import Flux, NoFlux
from explorer.model.conditions.measured import Measured
from explorer.model.conditions.storage import Storage
from explorer.model.conditions.transfer import Transfer
from explorer.model.conditions.value import Value
from explorer.support.registry import Registry

CONDITIONS = Registry[type[Condition]](
    "condition",
    {
        "value": Value,
        "measured": Measured,
        "no-flux": NoFlux,
        "flux": Flux,
        "transfer": Transfer,
        "storage": Storage,
    },
)
