"""What the paper's error theorems bound, and their bounds without the unknown constant."""

from collections.abc import Mapping

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.paper.positivity import Positivity
from explorer.pipeline.synthetic.truth import Truth


def source_error(noise: float, tau: float | None, order: int) -> float:
    """Returns τᵏ + δ/τ, the error of the difference quotient in time, or zero for steady data."""
    return 0.0 if tau is None else tau**order + noise / tau


def diffusion_bound(h: float, alpha: float, noise: float, in_time: float) -> float:
    """Returns the bound of Theorems 3.1 and 4.3 on ∫ ((q† - q)/q†)² (q†|∇w†|² + Fw†).

    A dagger marks the truth, and `in_time` is the `source_error`.
    """
    eta = h**2 + noise + in_time + np.sqrt(alpha)
    roughness = eta / np.sqrt(alpha)
    return float((h * roughness + min(h + eta / h, 1)) * roughness + noise + in_time)


def potential_bound(H: float, alpha: float, noise: float, in_time: float, epsilon: float) -> float:
    """Returns the bound of Theorems 3.2 and 4.4 on ‖(σ† - σ)ζ†‖. `epsilon` is ‖D* - D†‖."""
    eta = H**2 + epsilon + (in_time**2 if in_time else noise) + np.sqrt(alpha)
    roughness = eta / np.sqrt(alpha)
    tail = np.sqrt(roughness * (min(H + eta / H, 1) + epsilon))
    return float(H * roughness + eta + in_time + tail)


def weighted_errors(
    fields: Mapping[str, DiscreteField],
    exact: Mapping[str, DiscreteField],
    weight: Positivity,
    truth: Truth,
) -> tuple[float, float] | None:
    """Returns the left sides of the two theorems per unit volume, or None if u1 is not positive."""
    if weight.field is None:
        return None
    probe = truth.probe
    relative = 1 - probe(fields["q"]) / probe(exact["q"])
    in_q = float(truth.weights @ (relative**2 * probe(weight.field)))
    return in_q, truth.norm(truth.difference("sigma", fields["sigma"]) * probe(exact["zeta_fit"]))
