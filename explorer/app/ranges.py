"""The ends of the sliders. They depend on the problem and the method, and not on any value."""

from math import ceil, floor, log10

from explorer.pipeline.plan import Source, rule_for, ruled_parameters
from explorer.settings import Settings

NOISE = (1e-6, 0.2)
_CHALLENGE = (1e-13, 1e-2)
_DECADES = 5


def weight_ends(
    source: Source, settings: Settings, name: str, first: float, in_challenge: bool = False
) -> tuple[float, float]:
    """A weight has the user's units, so without a rule its range is centred on the `first` used."""
    if in_challenge:
        return _CHALLENGE
    if (rule := rule_for(source, settings)) is not None and name in ruled_parameters(
        source, settings
    ):
        low, high = (log10(rule.at(noise, 1)[name]) for noise in (1e-5, NOISE[1]))
        return 10.0 ** min(floor(low), -12), 10.0 ** max(ceil(high), -2)
    return 10.0 ** (round(log10(first)) - _DECADES), 10.0 ** (round(log10(first)) + _DECADES)
