"""Fingerprints of surveys: hashes that are equal only for equal ones, for caches and journals."""

from typing import Any

import numpy as np

from explorer.fem.fields.base import Field, content_hash
from explorer.survey.parsing import stored_set_up
from explorer.survey.readings import DenseReadings
from explorer.survey.survey import COEFFICIENTS, Survey


def survey_fingerprint(survey: Survey) -> str | None:
    """A hash of the whole survey, or None if a Python function is part of it.

    Journals hold it, so it must not change. That is why newer keys enter only where they are set.
    """
    marks: list[str | None] = []

    def mark(value: Any) -> Any:
        marks.append(value.fingerprint if isinstance(value, Field) else value)
        return marks[-1]

    parts: list[Any] = [
        survey.domain.fingerprint,
        *survey.domain.tags,
        *survey.domain.tags.values(),
    ]
    parts.append(repr([mark(getattr(survey, name)) for name in COEFFICIENTS]))
    parts += [repr(survey.parameters)] if survey.parameters else []
    parts.append(repr((survey.ambient, survey.observed, survey.offsets)))
    parts += [repr((survey.gains, survey.lag))] if survey.gains or survey.lag else []
    parts += [repr((survey.units, survey.subject))] if survey.units or survey.subject else []
    if survey.symmetry or survey.anisotropy:
        parts.append(repr((survey.symmetry, survey.anisotropy)))
    for each in survey.experiments:
        readings = each.readings
        arrays = readings.points, readings.sensor, readings.values, readings.times, readings.std
        parts += ["" if array is None else np.asarray(array) for array in arrays]
        parts.append(repr((readings.names, stored_set_up(each, mark))))
        parts += [repr(readings.wiring)] if readings.wiring else []
        parts += [] if readings.baseline is None else [readings.baseline]
    return None if None in marks else content_hash(*parts)


def design_fingerprint(survey: Survey) -> str:
    """A hash of what was done, and of where and when u was read, but not of the values read."""
    parts: list[Any] = [repr((survey.ambient, survey.observed, survey.anisotropy))]
    for each in survey.experiments:
        readings = each.readings
        times = readings.instants if isinstance(readings, DenseReadings) else readings.times
        set_up = stored_set_up(each, lambda field: getattr(field, "fingerprint", field))
        parts += [readings.points, "" if times is None else times, repr((readings.wiring, set_up))]
    return content_hash(*parts)
