"""A survey's set-up in words and numbers, as a reader must see it to check a result."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from explorer.fields.base import Field
from explorer.fields.formulas import Formula
from explorer.io.export.pages import table
from explorer.model.readings import place_of
from explorer.model.sources import Distributed
from explorer.model.sources.well import OF_A_BODY, Well
from explorer.model.survey import SYMBOL_OF, Experiment, Survey
from explorer.model.terms import FIT, stored_amount
from explorer.model.units import Labels
from explorer.plots.set_up import SIDES, kind_of

_MOST_ROWS = 64


def _text(amount: Any, name: str, labels: Labels) -> str:
    stored = stored_amount(
        amount, lambda each: each.text if isinstance(each, Formula) else str(each)
    )
    if isinstance(stored, Mapping):
        return ", ".join(f"{key} {_text(each, '', labels)}" for key, each in stored.items())
    if not isinstance(amount, Field | float | int):
        return "fitted" if stored == FIT else str(stored)
    return labels.with_unit(f"{amount:.8g}" if isinstance(amount, float) else str(stored), name)


def medium_table(survey: Survey) -> str:
    labels = survey.labels
    domain = survey.domain
    ends = np.where(domain.is_open, [-np.inf, np.inf], np.transpose([domain.lower, domain.upper]))
    spans = " × ".join(f"[{low:.8g}, {high:.8g}]" for low, high in ends)
    shape = labels.with_unit(f"{type(domain).__name__}: {spans}", "x")
    rows = [("Domain", "without bounds" if domain.is_open.all() else shape)]
    for name, symbol in SYMBOL_OF.items():
        if name != "c" or not survey.steady:
            how = "sought: " if name in survey.unknown else "given: "
            rows.append(
                (f"{labels.word(name)} {symbol}", how + _text(getattr(survey, name), name, labels))
            )
    rows.append(("Ambient level", _text(survey.ambient, "ambient", labels)))
    further = {
        "Symmetry": survey.symmetry,
        "Anisotropy": survey.anisotropy and survey.anisotropy.stored(),
        "Sensors' lag": survey.lag,
        "Sensors' offsets": survey.offsets and FIT,
        "Sensors' gains": survey.gains and FIT,
        "Baseline": survey.has_baseline and "subtracted",
    }
    rows += [(label, _text(each, "", labels)) for label, each in further.items() if each]
    return table(["The medium", ""], rows)


def _of_well(well: Well, labels: Labels) -> str:
    said = {key: getattr(well, key) for key in ("rate", *OF_A_BODY)}
    parts = [f"at {labels.with_unit(place_of(well.at), 'x')}"]
    parts += [f"{key} {_text(each, key, labels)}" for key, each in said.items() if each is not None]
    for word, key in (("from", "start"), ("until", "stop")):
        if np.isfinite(time := float(getattr(well, key))):
            parts.append(f"{word} t = {_text(dict(well.switches).get(key, time), 't', labels)}")
    parts += (
        [f"radius {_text(well.wall.size, 'x', labels)}"] if well.wall and well.wall.size else []
    )
    parts += [f"screen {place_of(well.screen)}"] if well.screen else []
    return "; ".join(parts)


def _what_was_done(survey: Survey, experiment: Experiment) -> Iterator[tuple[str, str]]:
    labels = survey.labels
    if not experiment.steady:
        yield "Start", _text(experiment.initial, "initial", labels)
    for side, condition in experiment.conditions_on(survey.geometry).items():
        kind = kind_of(condition)
        amounts = (_text(each, kind, labels) for each in vars(condition).values())
        yield f"Side {side}", " ".join([SIDES.get(kind, [kind])[0], *amounts])
    if isinstance(source := experiment.sources.get("f"), Distributed):
        yield "Source f", _text(source.field, "f", labels)
    for number, well in enumerate(experiment.all_wells[:_MOST_ROWS], start=1):
        yield well.name or f"Well {number}", _of_well(well, labels)


def experiment_tables(survey: Survey, experiment: Experiment) -> list[str]:
    labels = survey.labels
    readings = experiment.readings
    tables = [table(["What was done", ""], _what_was_done(survey, experiment))]
    if len(readings.points) > _MOST_ROWS:
        return tables
    wells = experiment.wells
    header = ["Sensor", labels.with_unit("Position", "x", "()"), "Readings"]
    header += [labels.with_unit("Distance from the nearest well", "x", "()")] * bool(len(wells))
    counts = np.bincount(readings.sensor)
    rows = []
    for number, point in enumerate(readings.points):
        wire = readings.wiring[number].terminals if readings.wiring else []
        place = " minus ".join(e.body or place_of(e.place) for e in wire) or place_of(point)
        distances = [f"{np.linalg.norm(wells - point, axis=1).min():.5g}"] if len(wells) else []
        name = readings.names[number] if readings.names else number + 1
        rows.append([name, place, f"{counts[number]:,}", *distances])
    return [*tables, table(header, rows)]
