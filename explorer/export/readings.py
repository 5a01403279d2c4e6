"""How readings are written: as a file of their own, in a saved run, and as Python that reads them.

The paper's pair has older and more compact forms of all three. `form_of` picks the right ones.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pprint import pformat
from textwrap import indent
from typing import Any, ClassVar

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.fields.base import AXES
from explorer.paper.pair import Measurements, Observation, pair_of
from explorer.pipeline.plan import OF_THE_PAIR
from explorer.readers.documents import Folder
from explorer.readers.stored import field_from_dict, field_to_dict
from explorer.readers.surveys import survey_from_dict, survey_to_dict, survey_to_toml
from explorer.support.arrays import Array
from explorer.survey.survey import Survey

SURVEY_FILE = "survey.toml"
RUN_FILE = "saved.run"

ArrayWriter = Callable[[Array | None], str | None]  # stores an array, and returns its name

_TABLES = ("values", "times", "lines", "std")  # of an observation


@dataclass(frozen=True)
class StoredSurvey:
    """The forms in which any survey is written."""

    survey: Survey

    kind = "Survey"  # the class that the user sees
    suffix = ".toml"  # of a file that holds the readings
    # Snapshots become a survey, which then holds their points and times itself.
    held_settings: ClassVar[tuple[str, ...]] = OF_THE_PAIR

    def text(self) -> str:
        """The content of that file."""
        return survey_to_toml(self.survey)

    def nodes(self) -> Array:
        """The places at which a Python function is sampled, since a file cannot hold its code."""
        domain = self.survey.domain
        return domain.mesh(domain.finest_h(1000, 20_000)).points

    def stored(self, nodes: Array, array: ArrayWriter) -> dict[str, Any]:
        """What a saved run's header holds of the readings."""
        return {"keys": survey_to_dict(self.survey, nodes)}

    def call(self, recipe: Mapping[str, Any] | None) -> str:
        """The call of a public function that makes the readings again."""
        if recipe is None:
            return f"load_survey({SURVEY_FILE!r})  # as save(result, {SURVEY_FILE!r}) writes it"
        if "file" in recipe:
            return f"load_survey({recipe['file']!r})"
        keys = {key: value for key, value in recipe["keys"].items() if key.isidentifier()}
        text = {key: pformat(value, width=84, sort_dicts=False) for key, value in keys.items()}
        lines = (indent(f"{key}={value},\n", "    ") for key, value in text.items())
        return f"make_survey(\n{''.join(lines)})"


class StoredPair(StoredSurvey):
    """The forms of the paper's pair, which keep its tables of frames × points as they are."""

    kind = "Measurements"
    suffix = ".csv"
    held_settings = ()

    def text(self) -> str:
        """A table with every digit. Steady data bring their sources along."""
        import pandas as pd

        pair = pair_of(self.survey)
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

    def nodes(self) -> Array:
        return self.survey.points

    def stored(self, nodes: Array, array: ArrayWriter) -> dict[str, Any]:
        pair = pair_of(self.survey)
        observations = [
            {key: array(getattr(each, key)) for key in _TABLES}
            | {"source": field_to_dict(each.source, nodes), "column": each.column}
            for each in pair.observations
        ]
        g = pair.g and field_to_dict(pair.g, nodes)
        return {"points": array(pair.points), "g": g, "observations": observations}

    def call(self, recipe: Mapping[str, Any] | None) -> str:
        if not recipe:
            return f"load_run({RUN_FILE!r}).measurements"
        return f"read_measurements({as_arguments(recipe)})"


def form_of(survey: Survey) -> StoredSurvey:
    """The forms in which these readings are written."""
    return StoredPair(survey) if survey.is_pair else StoredSurvey(survey)


def as_arguments(values: Mapping[str, Any]) -> str:
    """Writes keyword arguments. A user's text enters only through repr, so it stays text."""
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if name.isidentifier())


def restored(stored: Mapping[str, Any], arrays: Any, domain: Domain) -> Survey:
    """Reads back what either form has `stored` in a saved run."""
    if "keys" in stored:
        return survey_from_dict(stored["keys"], Folder())
    first, second = (
        Observation(
            source=field_from_dict(each["source"], "f", domain),
            column=each.get("column"),
            **{key: arrays[each[key]] for key in _TABLES if each.get(key)},
        )
        for each in stored["observations"]
    )
    g = stored["g"] and field_from_dict(stored["g"], "g", domain)
    return Measurements(domain, arrays[stored["points"]], first, second, g, stored["name"]).survey
