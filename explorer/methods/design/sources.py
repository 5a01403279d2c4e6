"""A further experiment: one of the survey's, with its source in another place.

Only the change that this source makes in u is counted, and not what the boundary drives.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import AXES, Field
from explorer.fields.formulas import Formula
from explorer.inference.state import FitState
from explorer.methods.design.places import Within, candidates, clear_of_wells
from explorer.methods.design.readings import MOST_ENTRIES, row_count, rows_at
from explorer.model.assembly import Assembly
from explorer.model.magnitudes import Magnitudes
from explorer.model.sensitivity import Sensitivity
from explorer.model.simulation import Medium
from explorer.model.sources import Distributed, Source, Wells
from explorer.model.sources.well import Well
from explorer.model.survey import Experiment
from explorer.support.arrays import Array

_MOST_PLACES, _FEWEST_PLACES = {1: 40, 2: 100, 3: 64}, 25
_MOST_WORK = 3e8  # places × unknowns² × rows
_MOST_SENSORS, _FEWEST_SENSORS = 300, 12  # a sample stands for more
_FROM_A_SENSOR, _SPOT_WIDTH = 0.01, 0.1


@dataclass(frozen=True)
class Pattern:
    """The first well of an experiment that has a rate, as a point; or else a spot
    peak·exp(-r²/width²). The experiment's `bodies` stay, at rest but for a `sink`."""

    experiment: int
    well: Well | None
    peak: float
    width: float
    bodies: Mapping[str, Source]
    sink: Well | None = None  # takes out what the well puts in, where nothing else can

    def sources_at(self, point: Array) -> dict[str, Source]:
        sources = dict(self.bodies)
        if (well := self.well) is not None:
            moved = Well(at=tuple(point.tolist()), rate=well.rate, start=well.start, stop=well.stop)
            others = sources["wells"].wells if "wells" in sources else ()
            return sources | {"wells": Wells((moved, *others))}
        squares = " + ".join(
            f"({axis} - {x!r})^2" for axis, x in zip(AXES, point.tolist(), strict=False)
        )
        text = f"{self.peak!r}*exp(-({squares})/{self.width!r}^2)".replace("- -", "+ ")
        return sources | {"f": Distributed(Formula(text))}


def _strength(assembly: Assembly, medium: Medium) -> float:
    """The whole source and flux, in the mean over time. Its sign is that of the largest part."""
    parts = [0.0]
    for drive, signal in zip(assembly.drives, assembly.signals, strict=True):
        spans, middles = np.diff(signal.knots), signal.values[:, 1]
        mean = np.average(np.abs(middles), weights=spans) if spans.sum() else 1.0
        parts += [
            float(mean * assembly.elements.uniform @ medium.value(term)) for term in drive.loads
        ]
    return float(np.copysign(np.abs(parts).sum(), max(parts, key=abs)))


def pattern_of(fit: FitState, typical: Magnitudes) -> Pattern:
    """That of the strongest experiment, among those with wells if there are any."""
    survey, assemblies = fit.model.survey, fit.model.simulation.assemblies
    if survey.symmetry:
        raise InputError(
            f"A source in another place would break the {survey.symmetry} symmetry. Ask for a "
            "sensor instead."
        )
    strengths = [_strength(each, fit.prediction.medium) for each in assemblies]
    ranks = [
        (bool(_running(each)), float(f"{abs(strength):.2g}"))
        for each, strength in zip(survey.experiments, strengths, strict=True)
    ]
    number = ranks.index(max(ranks))
    experiment = survey.experiments[number]
    well = next(iter(_running(experiment)), None)
    if well is None and any(each.initial is not None for each in experiment.bodies):
        raise InputError("A slug has no rate to move to another place. Ask for a sensor instead.")
    sink = _sink_for(well, experiment) if assemblies[number].site.floats else None
    width = float(f"{_SPOT_WIDTH * survey.domain.extent:.2g}")
    volume = np.minimum(np.sqrt(np.pi) * width, survey.domain.sides).prod()
    peak = (strengths[number] or typical.conductance * typical.range) / volume
    bodies = _at_rest(experiment, sink)
    return Pattern(number, well, float(f"{peak:.2g}"), width, bodies, sink)


def _running(experiment: Experiment) -> list[Well]:
    return [each for each in experiment.all_wells if each.rate is not None]


def _sink_for(well: Well | None, experiment: Experiment) -> Well:
    others = _running(experiment)[1:]
    if well is None or not others or not isinstance(well.rate, Field):
        raise InputError(
            "In a steady, insulated body a further source needs a sink, and this survey has no "
            "pair of wells or electrodes with known rates. Ask for a sensor instead."
        )
    return replace(others[-1], rate=Formula(repr(-float(well.rate(np.array([well.at]))[0]))))


def _at_rest(experiment: Experiment, sink: Well | None) -> dict[str, Source]:
    bodies: dict[str, Source] = {}
    for key, source in experiment.sources.items():
        members = [
            sink if sink and each.at == sink.at else each.at_rest()
            for each in source.wells
            if each.wall or (sink and each.at == sink.at)
        ]
        if members and isinstance(source, Wells):
            bodies[key] = replace(source, members=tuple(members))
    return bodies


def source_places(fit: FitState, pattern: Pattern, within: Within) -> Array:
    survey = fit.model.survey
    avoided = [(survey.points, _FROM_A_SENSOR)] if pattern.well else []
    size, misfit = fit.model.parameters.size, fit.model.misfits[pattern.experiment]
    rows = min(misfit.observe.shape[0] * row_count(fit, pattern.experiment), size)
    count = np.clip(
        _MOST_WORK / size**2 / rows, _FEWEST_PLACES, _MOST_PLACES[survey.domain.dimension]
    )
    points = candidates(survey.domain, within, int(count), avoided, inner=True)
    return clear_of_wells(points, survey, _FROM_A_SENSOR)


def _loads(
    pattern: Pattern, assembly: Assembly, medium: Medium, points: Array
) -> tuple[Array, int]:
    """With a column for each point, and the drive whose course in time they follow."""
    elements = assembly.elements
    if pattern.well is None:
        gaps = (((elements.quadrature_points - point) ** 2).sum(axis=1) for point in points)
        spots = (pattern.peak * np.exp(-squares / pattern.width**2) for squares in gaps)
        return np.column_stack([elements.load(spot) for spot in spots]), 0
    sources = assembly.site.experiment.sources.values()
    source = next(each for each in sources if pattern.well in each.wells)
    term = source.load(assembly.site, elements)[0]
    keys = [signal.key for signal in assembly.signals]
    pulses = elements.interpolation(points).toarray().T
    if pattern.sink is not None:
        pulses -= pattern.sink.pulse(elements)[:, None]
    rate = elements.uniform @ medium.value(term)
    return pulses * rate, keys.index(term.signal.key) if term.signal else 0


def source_rows(fit: FitState, pattern: Pattern, points: Array) -> Generator[None, None, Array]:
    model = fit.model
    number = pattern.experiment
    misfit, size = model.misfits[number], model.parameters.size
    every = np.unique(misfit.sensor)
    most = MOST_ENTRIES / (len(points) * row_count(fit, number) * size)
    count = min(len(every), int(np.clip(most, _FEWEST_SENSORS, _MOST_SENSORS)))
    sample = every[_spread_out(misfit.assembly.site.experiment.readings.points[every], count)]
    loads, drive = _loads(pattern, misfit.assembly, fit.prediction.medium, points)
    modes, columns, derivative = Sensitivity(fit.prediction.medium, model.perturbations).of_sources(
        misfit.assembly, fit.prediction.states[number], misfit.observe[sample], loads, drive
    )
    yield
    sensors = np.tile(misfit.assembly.site.experiment.readings.points[sample], (len(points), 1))
    rows = rows_at(fit, number, sensors, modes, columns, derivative)[..., :-1]
    return rows.reshape(len(points), -1, size) * np.sqrt(len(every) / count)


def _spread_out(points: Array, count: int) -> Array:
    """The numbers of so many of them. The golden ratio keeps a grid's rows from lining up."""
    return np.sort(np.argsort(np.arange(len(points)) * (5**0.5 - 1) / 2 % 1)[:count])
