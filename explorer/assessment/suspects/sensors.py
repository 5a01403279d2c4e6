"""Flaws of the sensors."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from explorer.assessment.examination import Examination, Part
from explorer.assessment.suspects.base import Description, Flaw, measure
from explorer.assessment.thresholds import MISPLACED, MOST_SENSORS, OF_SENSORS
from explorer.model.terms import FIT, LAG
from explorer.support.arrays import Array, Sparse
from explorer.support.formatting import percent

_NUDGE = 1e-4  # of the sensors' spread


def _have_series(fit: Examination) -> bool:
    """With one reading each, their flaws are only more noise."""
    sensors = max(len(each.points) for each in fit.parts)
    return sensors <= MOST_SENSORS and len(fit.sensor_names) <= min(MOST_SENSORS, len(fit.u) / 2)


def _by_sensor(fit: Examination, pattern: Array) -> Sparse:
    return sparse.csr_array((pattern, (np.arange(len(pattern)), fit.sensor)))


def _largest(sizes: Array) -> float:
    return float(np.abs(sizes).max())


def _up_to(fit: Examination, sizes: Array, name: str) -> str:
    return measure(fit.survey.labels, _largest(sizes), name)


def offsets(fit: Examination) -> Iterator[Flaw]:
    def describe(sizes: Array) -> Description:
        text = f"sensor offsets of up to {_up_to(fit, sizes, 'offset')}"
        return Description(text=text, survey=replace(fit.survey, offsets=True))

    if _have_series(fit) and not fit.survey.offsets:
        yield Flaw(columns=_by_sensor(fit, 1 + 0 * fit.u), largest=OF_SENSORS, describe=describe)


def gains(fit: Examination) -> Iterator[Flaw]:
    def describe(sizes: Array) -> Description:
        text = f"sensor gains that are up to {percent(_largest(sizes))} off"
        return Description(text=text, survey=replace(fit.survey, gains=True))

    if _have_series(fit) and not fit.survey.gains:
        columns = _by_sensor(fit, fit.rise)
        yield Flaw(columns=columns, largest=OF_SENSORS, describe=describe, limits=(-1, np.inf))


def lag(fit: Examination) -> Iterator[Flaw]:
    def describe(sizes: Array) -> Description:
        return Description(
            text="a sensor lag of {}",
            survey=replace(fit.survey, lag=FIT),
            size=(LAG, sizes[0]),
            limits={LAG: limits},
        )

    limits = 0.0, fit.typical.duration
    if not (fit.survey.steady or fit.survey.lag or LAG in fit.survey.parameters):
        column = -fit.column(Part.rate_of_change)
        yield Flaw(columns=column, largest=3 * OF_SENSORS, describe=describe, limits=limits)


def drift(fit: Examination) -> Iterator[Flaw]:
    def describe(whose: str, sizes: Array) -> Description:
        size = _up_to(fit, sizes, "offset")
        return Description(text=f"a drift of {whose} {size} over the record")

    def flaw(columns: Array | Sparse, whose: str) -> Flaw:
        span = fit.typical.reading_range
        return Flaw(
            columns=columns,
            largest=OF_SENSORS,
            describe=partial(describe, whose),
            limits=(-span, span),
        )

    if fit.survey.steady:
        return
    elapsed = fit.column(lambda part: part.times[part.frame] / (part.times[-1] or 1))
    yield flaw(elapsed, "the readings by")
    if _have_series(fit) and len(fit.sensor_names) > 1:
        yield flaw(_by_sensor(fit, elapsed), "each sensor by up to")


def position(fit: Examination) -> Iterator[Flaw]:
    def describe(sizes: Array) -> Description:
        return Description(text=f"sensor positions that are up to {_up_to(fit, sizes, 'x')} off")

    if not _have_series(fit):
        return
    domain = fit.survey.domain
    step = _NUDGE * (np.ptp(fit.survey.points, axis=0).max() or domain.extent)
    blocks = []
    is_free = ~fit.column(lambda part: part.assembly.site.readings.reads_a_body[part.sensor])
    for axis in step * np.eye(domain.dimension):
        u, ahead, behind = fit.at([partial(np.add, way * axis) for way in (0, 1, -1)])
        # Beyond a measured end the model is flat, so the steeper side counts there.
        ahead, behind = is_free * (ahead - u), is_free * (u - behind)
        blocks.append(_by_sensor(fit, np.where(abs(ahead) > abs(behind), ahead, behind) / step))
    sides = np.where(domain.is_open.any(axis=1), domain.extent, domain.sides)
    farthest = MISPLACED * sides.repeat(blocks[0].shape[1])
    if is_free.any():
        yield Flaw(
            columns=sparse.hstack(blocks, format="csr"),
            largest=OF_SENSORS,
            describe=describe,
            limits=(-farthest, farthest),
        )
