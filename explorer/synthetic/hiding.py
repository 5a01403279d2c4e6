"""The numbers of a simulated survey, beside its coefficients, that a recovery may have to find."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.fields.base import Field
from explorer.model.binding import changed_in
from explorer.model.conditions import Storage
from explorer.model.sources.well import Well
from explorer.model.survey import Experiment, Survey
from explorer.model.terms import FIT

_OF_A_BODY = ("storage", "resistance")


def numbers_of(survey: Survey) -> dict[str, float]:
    """Their true values, by the names that a result gives them."""
    numbers: dict[str, float] = {}
    if survey.anisotropy:
        numbers |= {f"anisotropy_{k}": each for k, each in survey.anisotropy.stored().items()}
    for experiment in survey.experiments:
        for well in (each for each in experiment.all_wells if each.name):
            given = (key for key in _OF_A_BODY if getattr(well, key) is not None)
            numbers |= {f"{key}_{well.name}": well.value_of(key) for key in given}
        for side, each in experiment.boundary.items():
            if isinstance(each, Storage) and isinstance(each.s, Field) and not each.s.variables:
                numbers[f"storage_{side}"] = float(each.s(np.zeros((1, 1)))[0])
    return numbers


def hidden_numbers(survey: Survey, names: Collection[str]) -> Survey:
    """Those of these names are left to the fit."""

    def fitted(thing: Any, names_of_keys: dict[str, str]) -> Any:
        changes = {key: FIT for key, name in names_of_keys.items() if name in names}
        return replace(thing, **changes) if changes else thing

    def hidden(experiment: Experiment) -> Experiment:
        boundary = {
            side: fitted(each, {"s": f"storage_{side}"}) if isinstance(each, Storage) else each
            for side, each in experiment.boundary.items()
        }
        sources = changed_in(
            experiment.sources, Well, lambda w: fitted(w, {k: f"{k}_{w.name}" for k in _OF_A_BODY})
        )
        return replace(experiment, boundary=boundary, sources=sources)

    anisotropy = survey.anisotropy
    if anisotropy:
        anisotropy = fitted(anisotropy, {key: f"anisotropy_{key}" for key in ("ratio", "angle")})
    return replace(
        survey, experiments=tuple(map(hidden, survey.experiments)), anisotropy=anisotropy
    )
