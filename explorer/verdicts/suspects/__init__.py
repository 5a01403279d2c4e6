"""The usual suspects when a survey's model does not fit. Each is one function."""

from functools import partial

from explorer.support.records import Registry
from explorer.verdicts.examination import Suspect
from explorer.verdicts.suspects import bodies, medium, sensors, set_up
from explorer.verdicts.suspects.bodies import left_out, misjudged
from explorer.verdicts.suspects.sensors import clock, hold

SUSPECTS = Registry[Suspect](
    "suspect",
    {
        "sign": set_up.sign,
        "priors": set_up.priors,
        "boundary": set_up.boundary,
        "start": set_up.start,
        "ends": set_up.ends,
        "clock": clock,
        "hold": hold,
        "ambient": set_up.ambient,
        "leakage": medium.leakage,
        "c": medium.capacity,
        "D": medium.diffusion,
        "flow": medium.flow,
        "anisotropy": medium.anisotropy,
        "store": partial(medium.memory, "store"),
        "layer": partial(medium.memory, "layer"),
        "storage": left_out,
        "given storage": misjudged,
        "resistance": bodies.resistance,
        "side storage": bodies.side_storage,
        "symmetry": bodies.symmetry,
        "offsets": sensors.offsets,
        "gains": sensors.gains,
        "lag": sensors.lag,
        "drift": sensors.drift,
        "position": sensors.position,
    },
)
