"""Flaws of the medium: a known coefficient that is wrong, or a term that the equation lacks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from explorer.fem.bases import CONSTANT
from explorer.fem.fields.base import AXES
from explorer.fem.fields.formulas import Formula
from explorer.fem.radial import RadialElements
from explorer.support.arrays import Array, Sparse
from explorer.support.formatting import short
from explorer.survey.experiment import MEASURED
from explorer.survey.survey import SYMBOL_OF
from explorer.survey.unknowns import FIT, Anisotropy
from explorer.verdicts.examination import (
    POSITIVE,
    Description,
    Examination,
    Flaw,
    Part,
    has_a_storativity,
)

_NUDGE = 1e-3
_STORES = {
    "store": "a second store, such as double porosity or delayed yield",
    "layer": "a layer with storage above or below",
}


def _given(fit: Examination, name: str) -> float | None:
    """Returns a coefficient's value if it is a known constant, and else None."""
    known = getattr(fit.survey, name)
    if not isinstance(known, Formula) or known.variables or known.parameters:
        return None
    return float(fit.medium.coefficients[name][0])


def _mass(fit: Examination) -> Sparse:
    return fit.elements.pattern.matrix(fit.elements.unit_mass)


def _misjudged(fit: Examination, name: str, given: float, column: Array) -> Flaw:
    """Returns the flaw of a known constant, a unit of which adds that column to the readings."""

    def describe(sizes: Array) -> Description:
        way = "larger" if sizes[0] > 0 else "smaller"
        stated = fit.survey.labels.with_unit(f"{given:.4g}", name)
        text = f"a {way} {SYMBOL_OF[name]} than the {stated} that is given"
        if given == 0:
            text = "leakage or another loss (σ > 0)"
        sought: dict[str, Any] = {name: CONSTANT}
        return Description(text, replace(fit.survey, **sought))

    if given == 0:
        return Flaw(column, describe, limits=POSITIVE)
    # θ over the given value is the change of a logarithm, which can have any size.
    return Flaw(column, describe, most=given)


def leakage(fit: Examination) -> Iterator[Flaw]:
    """Suspects a given σ. If that is zero, the flaw is a loss that was left out."""
    if (given := _given(fit, "sigma")) is not None:
        yield _misjudged(fit, "sigma", given, fit.response(operator=_mass(fit)))


def capacity(fit: Examination) -> Iterator[Flaw]:
    """Suspects a given c."""

    def of_part(part: Part) -> Array:
        return part.response(storage=_mass(fit), factors=fit.medium.factors_of_c(part.assembly))

    if not fit.survey.steady and (given := _given(fit, "c")) is not None:
        yield _misjudged(fit, "c", given, fit.column(of_part))


def memory(kind: str, fit: Examination) -> Iterator[Description]:
    """Suspects a second store, or in an aquifer a layer with storage.

    Either can double D and leave only a faint pattern, so no linear estimate would find it.
    """
    survey = fit.survey
    is_an_aquifer = survey.geometry.dimension == 2 and not survey.domain.bounded
    is_known = all(each.steady or each.initial != MEASURED for each in survey.experiments)
    if survey.steady or survey.memory or fit.state.parameters.fields or not is_known:
        return
    if fit.has_pattern and (kind == "store" or is_an_aquifer):
        name = f"memory_{kind}"
        yield Description(
            _STORES[kind],
            replace(survey, memory={kind: FIT, "delay": FIT}),
            unknowns=2,
            is_a_last_resort=True,
            limits={
                name: (0, 1 if has_a_storativity(survey.labels) else np.inf),
                # A store with a longer delay never fills, and is mere leakage.
                "memory_delay": (0, fit.typical.duration if kind == "store" else np.inf),
            },
        )


def diffusion(fit: Examination) -> Iterator[Flaw]:
    """Suspects a given D."""
    if (given := _given(fit, "D")) is not None:
        ones = np.ones(len(fit.elements.quadrature_points))
        entries = fit.elements.operator_entries(ones, 0 * ones, fit.parts[0].state.tensor)
        stiffness = fit.elements.pattern.matrix(entries)
        yield _misjudged(fit, "D", given, fit.response(operator=stiffness))


def _hides_directions(fit: Examination) -> bool:
    """Tells whether the fit has radial solutions that cannot be bent one well at a time."""
    return isinstance(fit.elements, RadialElements) and not fit.is_only_pumped


def _responses(fit: Examination, operators: list[Sparse]) -> Array:
    return np.column_stack([fit.response(operator=each) for each in operators])


def flow(fit: Examination) -> Iterator[Flaw]:
    """Suspects advection: a term c·v·∇u that the equation lacks, for a uniform velocity v."""

    def describe(velocity: Array) -> Description:
        largest = int(np.abs(velocity).argmax())
        way = f"{'rising' if velocity[largest] > 0 else 'falling'} {AXES[axes[largest]]}"
        speed = short(float(np.linalg.norm(velocity)), 2)
        if (labels := fit.survey.labels).units:
            speed += f" {labels.unit('x')}/{labels.unit('t')}"
        return Description(f"a flow of about {speed} towards {way} (not modelled)")

    c = fit.medium.coefficients["c"]
    # Across an axis of symmetry, a flow changes the mean around it only to second order.
    axes = range(1 if fit.survey.symmetry else 0, fit.survey.domain.dimension)
    if not axes or fit.has_one_place or _hides_directions(fit):
        return
    if isinstance(fit.elements, RadialElements):  # each well's part gains exp(c·v·d/2D)
        pace = c[0] / fit.medium.coefficients["D"][0] / 2
        columns = np.column_stack([fit.by_wells(partial(np.dot, b=e)) for e in pace * np.eye(2)])
    else:
        columns = _responses(fit, [fit.elements.directed(c, axis, None) for axis in axes])
    yield Flaw(columns, describe)


def _stretched(fit: Examination, change: Array) -> Array:
    """Returns the column of an anisotropy E for radial solutions, by a central difference.

    With D·(I + εE), the distance from a well at the offset d shrinks by the share ε·dᵀEd/2|d|².
    """

    def share(offsets: Array) -> Array:
        squares = np.maximum(np.vecdot(offsets, offsets), 1e-300)
        return np.vecdot(offsets @ change, offsets) / squares / 2

    return (fit.by_wells(share, 1 - _NUDGE) - fit.by_wells(share, 1 + _NUDGE)) / (2 * _NUDGE)


def anisotropy(fit: Examination) -> Iterator[Flaw]:
    """Suspects that D depends on the direction: to first order, a tensor without a trace."""
    survey = fit.survey
    given = survey.anisotropy
    sought = Anisotropy(ratio=FIT, angle=FIT if survey.geometry.dimension == 2 else 0.0)
    if survey.domain.dimension == 1 or (given and len(given.unknowns) == len(sought.unknowns)):
        return
    if (fit.has_one_place and not survey.symmetry) or _hides_directions(fit):
        return

    paths = sum(len(e.readings.points) * max(len(e.wells), 1) for e in survey.experiments)

    def describe(sizes: Array) -> Description:
        text = "another anisotropy than the one given" if given else "anisotropy"
        changed = replace(survey, anisotropy=sought)
        return Description(text, changed, is_determined=paths > len(sought.unknowns))

    if isinstance(fit.elements, RadialElements):
        changes = np.diag([1.0, -1.0]), 1 - np.eye(2)
        columns = np.column_stack([_stretched(fit, each) for each in changes])
    else:
        columns = _responses(fit, _without_a_trace(fit))
    # Beyond 1, D would be negative in one direction.
    yield Flaw(columns, describe, most=1.0)


def _without_a_trace(fit: Examination) -> list[Sparse]:
    """Returns the stiffness matrices of a basis of such tensors."""
    survey = fit.survey
    D = fit.medium.coefficients["D"]
    directed = fit.elements.directed
    operators = []
    for axis in range(1, survey.domain.dimension):
        operators.append(directed(D, 0, 0) - directed(D, axis, axis))
        if not survey.symmetry:
            operators += [directed(D, axis, k) + directed(D, k, axis) for k in range(axis)]
    return operators
