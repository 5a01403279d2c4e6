"""Reads what is typed into the boxes of Predict, in the way that a survey's form reads its own."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from explorer.fem.domains import Plane
from explorer.fem.fields.base import AXES
from explorer.plots.surveys import experiment_title
from explorer.readers.documents import from_inline
from explorer.readers.quantities import Converter
from explorer.readers.typed import (
    THOUSANDS_OR_DECIMALS,
    is_one_number,
    lacks_a_unit,
    list_of,
    one_or_two,
)
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.typed import prefixing
from explorer.survey.probes import evenly_spaced
from explorer.survey.survey import Survey
from explorer.survey.wells import Well


def _refuse_doubts(text: str) -> None:
    """Refuses text that can be read in two ways, and offers each of them."""
    if found := THOUSANDS_OR_DECIMALS.search(text):
        first, second = found[0].split(",")
        raise InputError(
            f"{found[0]} may be one number or two. Type {first}{second} or "
            f"{float(f'{first}.{second}'):g} for one, or {first}, {second} for two."
        )
    if ways := one_or_two(text):
        raise InputError(
            f"{text[:40]} may be one number or two. Type {ways[0][:40]} for one, or "
            f"{ways[1][:80]} for two."
        )


def _numbers(pieces: Sequence[str], kind: str, survey: Survey, remedy: str) -> list[float]:
    """The numbers in these pieces of text, each a length or a time in the survey's unit."""
    values = []
    for piece in pieces:
        _refuse_doubts(piece.strip())
        own = list_of(piece)
        if not own or not all(map(is_one_number, own)):
            raise InputError(f"“{piece.strip()[:40]}” is not a number. {remedy}")
        values += own
    if lacks_a_unit(values):
        typed = ":".join(pieces).strip()[:40]
        raise InputError(f"In {typed}, some numbers have no unit. Type one behind each.")
    return [Converter(survey.units).typed_number(each, kind) for each in values]


def _parts(text: str) -> list[str]:
    return [each.strip() for each in text.split(";") if each.strip()]


def typed_times(text: str, survey: Survey) -> Array | None:
    """Reads a list of times, or evenly spaced ones as FROM:TO:COUNT. An empty box gives None."""
    remedy = "Type times such as 1, 2, 5, or 0:10:11 for 11 times from 0 to 10."
    times: list[float] = []
    with prefixing("Times"):
        for part in _parts(text):
            *ends, last = part.split(":")
            if not ends:
                times += _numbers([last], "time", survey, remedy)
                continue
            span = _numbers(ends, "time", survey, remedy)
            if not (len(span) == len(ends) == 2 and last.strip().isdecimal()):
                raise InputError(f"“{part[:40]}” is not a first time, a last and a count. {remedy}")
            times += [*evenly_spaced(span[0], span[1], float(last), "times")]
    return np.array(times) if times else None


def typed_places(text: str, survey: Survey, wells: Collection[Well]) -> list[Any]:
    """Reads the places between semicolons: coordinates, or the name of one of the `wells`.

    On the plane, one number is a distance along x from the first well.
    """
    dimension = survey.domain.dimension
    names = [each.name for each in wells if each.name]
    centre = next((e.at for e in wells), None) if isinstance(survey.domain, Plane) else None
    ways = [", ".join(AXES[:dimension])]
    ways += ["the distance from the well"] * (centre is not None)
    ways += [f"a name such as {each}" for each in names[:1]]
    remedy = f"Type each place as {' or as '.join(ways)}, with a semicolon between two places."
    places: list[Any] = []
    with prefixing("Places"):
        for part in _parts(text):
            if part in names:
                places.append(part)
                continue
            numbers = _numbers([part], "length", survey, remedy)
            if dimension == 1:
                places += [[each] for each in numbers]
            elif len(numbers) == dimension:
                places.append(numbers)
            elif len(numbers) == 1 and centre is not None:
                places.append([centre[0] + numbers[0], centre[1]])
            else:
                raise InputError(f"“{part[:40]}” does not have {dimension} coordinates. {remedy}")
    return places


def typed_experiment(text: str, survey: Survey, shown: int) -> int | dict[str, Any]:
    """Reads an experiment's name or its number from 1, or the keys of one that was never run.

    An empty box gives the number of the one that is `shown`, which counts from 0.
    """
    text = text.strip() or str(shown + 1)
    numbers = range(1, len(survey.experiments) + 1)
    known = {experiment_title(survey, k - 1).lower(): k for k in numbers}
    known |= {str(k): k for k in numbers}
    if text.lower() in known:
        return known[text.lower()]
    with prefixing("Experiment"):
        if keys := from_inline(text if text.startswith("{") else f"{{{text}}}"):
            return Converter(survey.units, survey.geometry.dimension).typed(keys)
        raise InputError(
            f"“{text[:40]}” is none of the survey's, and describes no new one. Type a number from "
            f"1 to {len(numbers)}, or keys such as initial = 0, f = 2, boundary = 0."
        )
