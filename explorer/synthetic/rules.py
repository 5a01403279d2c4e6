"""The a priori rules that tie mesh sizes, weights and the time step to the noise level."""

from dataclasses import dataclass

# The rules send every parameter to zero with the noise; below this level they stay put.
_LOWEST_NOISE = 1e-6


@dataclass(frozen=True)
class Rule:
    """Parameter values at one noise level, from which powers of δ give all others."""

    noise: float
    h: float
    alpha1: float
    H: float
    alpha2: float
    rate: float  # γ in e_D ≈ δ^γ, which sets the rules of step two
    tau: float | None = None  # None for steady problems
    alpha1_power: float | None = None  # these two override the theory's powers
    alpha2_power: float | None = None
    finest: float = 1 / 400

    def at(self, noise: float, order: int = 1) -> dict[str, float]:
        """`order` is that of the backward difference in time."""
        ratio = max(noise, _LOWEST_NOISE) / self.noise
        # Differentiating in time turns noise δ into an error δ^(k/(k+1)) in the source.
        power = 1.0 if self.tau is None else order / (order + 1)
        rate = self.rate * (1.0 if self.tau is None else 2 * power)
        values = {
            "h": self._mesh_size(self.h * ratio ** (power / 2)),
            "alpha1": self.alpha1 * ratio ** (self.alpha1_power or 2 * power),
            "H": self._mesh_size(self.H * ratio ** (rate / 2)),
            "alpha2": self.alpha2 * ratio ** (self.alpha2_power or 2 * rate),
        }
        if self.tau is not None:
            values["tau"] = self.tau / order * ratio ** (1 / (order + 1))
        return values

    def _mesh_size(self, h: float) -> float:
        return 1 / round(1 / min(max(h, self.finest), 1 / 4))
