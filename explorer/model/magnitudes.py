"""Typical values of a survey, which make every prior and every start free of units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.fields.base import Field
from explorer.model.observables import OBSERVABLES
from explorer.model.parameters import Estimate
from explorer.model.survey import COEFFICIENTS, Survey


@dataclass(frozen=True, kw_only=True)
class Magnitudes:
    coefficients: Mapping[str, float]
    length: float
    duration: float  # infinite for steady states
    dimension: int
    level: float  # of u
    range: float  # of u
    reading_range: float  # in the readings' own units
    largest_reading: float

    @property
    def diffusion_rate(self) -> float:
        return self.coefficients["D"] / self.length**2

    @property
    def storage_rate(self) -> float:
        return self.coefficients["c"] / self.duration

    @property
    def rate(self) -> float:
        """At which u is lost to diffusion, absorption and storage together, in the units of σ."""
        return self.diffusion_rate + self.coefficients["sigma"] + self.storage_rate

    @property
    def potential(self) -> float:
        """The size in which σ's variation is guessed, even where σ is zero."""
        return max(self.coefficients["sigma"], self.diffusion_rate / 10)

    @property
    def influence(self) -> float:
        """The distance over which u falls off around a source."""
        loss = self.coefficients["sigma"] + self.storage_rate
        return float(np.sqrt(self.coefficients["D"] / loss)) if loss else np.inf

    @property
    def resistance(self) -> float:
        """Of the medium to a steady flow."""
        return 1 / (self.diffusion_rate * self.length**self.dimension)

    @property
    def conductance(self) -> float:
        """The whole source that would raise u by one."""
        return self.rate * self.length**self.dimension


def magnitudes_at(survey: Survey, estimate: Estimate) -> Magnitudes:
    """With the arithmetic mean of σ, and the geometric means of D and c."""
    means = {}
    for name in survey.unknown:
        field = estimate[name]
        assert isinstance(field, DiscreteField)
        if name == "sigma":
            means[name] = float(field.weights.mean())
        else:
            logarithms = field.weights if field.logarithmic else np.log(field.weights)
            means[name] = float(np.exp(logarithms.mean()))
    return magnitudes_of(survey, means)


def magnitudes_of(survey: Survey, sought: Mapping[str, float]) -> Magnitudes:
    """Known coefficients add their own means."""
    domain = survey.domain
    given = {name: getattr(survey, name) for name in COEFFICIENTS}
    known = {name: each for name, each in given.items() if isinstance(each, Field)}
    is_varying = any(each.variables for each in known.values())
    points = domain.mesh(1 / 8).centres if is_varying else np.array([domain.lower])
    coefficients = {name: float(each(points).mean()) for name, each in known.items()} | dict(sought)
    values = [each.readings.values[each.readings.kept] for each in survey.experiments]
    lowest = min(map(np.min, values))
    highest = max(map(np.max, values))
    spread = float(highest - lowest or abs(highest) or 1.0)
    mean = np.mean([each.mean() for each in values])
    observable = OBSERVABLES[survey.observed]
    at = {name: np.array(coefficients.get(name, 1.0)) for name in observable.coefficients}
    slope = abs(float(observable.partials(at | {"u": mean}).get("u", 1.0))) or 1.0
    return Magnitudes(
        coefficients=coefficients,
        length=domain.extent,
        duration=max(each.end - each.start for each in survey.experiments) or np.inf,
        dimension=survey.geometry.dimension,
        level=float(mean / slope),
        range=spread / slope,
        reading_range=spread,
        largest_reading=float(max(-lowest, highest) or 1.0),
    )
