"""Readings as a file that the readers take again."""

from pathlib import Path

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import AXES
from explorer.io.surveyfile import survey_to_toml
from explorer.methods.paper.pair import Measurements, pair_of
from explorer.model.survey import Survey
from explorer.support.files import PathLike


def export_readings(survey: Survey, path: PathLike) -> bytes:
    kind, wanted = ("Measurements", ".csv") if survey.is_pair else ("Survey", ".toml")
    if Path(path).suffix.lower() != wanted:
        raise InputError(f"Cannot write a {kind} as {path}. End its name in {wanted}.")
    return (_pair_as_csv(pair_of(survey)) if survey.is_pair else survey_to_toml(survey)).encode()


def _pair_as_csv(pair: Measurements) -> str:
    """With every digit. Steady data bring their sources along."""
    import pandas as pd

    if pair.steady:
        columns = dict(zip(AXES, pair.points.T, strict=False))
        for number, each in enumerate(pair.observations, start=1):
            columns |= {f"u{number}": each.values[0], f"f{number}": each.source(pair.points)}
    else:
        times = np.concatenate([np.asarray(each.times) for each in pair.observations])
        columns = dict(zip(AXES, np.tile(pair.points.T, len(times)), strict=False))
        columns["t"] = times.repeat(len(pair.points))
        columns["u"] = np.concatenate([each.values.ravel() for each in pair.observations])
    if pair.first.std is not None:
        stds = [np.ravel(np.asarray(each.std)) for each in pair.observations]
        columns["std"] = stds[0] if pair.steady else np.concatenate(stds)
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n")
