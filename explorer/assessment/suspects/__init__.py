"""The usual suspects when a survey's model does not fit. Each is one function."""

from explorer.assessment.suspects import bodies, medium, sensors, set_up, storage, timing
from explorer.assessment.suspects.base import Suspect
from explorer.support.registry import Registry

SUSPECTS = Registry[Suspect](
    "suspect",
    {
        "sign": set_up.sign,
        "priors": set_up.priors,
        "boundary": set_up.boundary,
        "start": set_up.start,
        "ends": set_up.ends,
        "clock": timing.clock,
        "hold": timing.hold,
        "ambient": set_up.ambient,
        "leakage": medium.leakage,
        "c": medium.capacity,
        "D": medium.diffusion,
        "flow": medium.flow,
        "anisotropy": medium.anisotropy,
        "storage": storage.left_out,
        "given storage": storage.misjudged,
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
