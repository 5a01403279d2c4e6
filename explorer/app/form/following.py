"""Keeps the form in step with a survey that a verdict has made from the form's last fit.

Such a survey seeks something that the form stated. The form then seeks it too, and takes back what
was typed once its own survey is open again. Surveys are compared by their statements, which are
their keys by place, such as "experiment/0/wells/0/storage".
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from explorer.app.form.building import default_ambient
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import name_of_body, of_the_survey
from explorer.app.form.kinds import SLUG
from explorer.app.form.procedures import survey_of
from explorer.app.form.typed import put
from explorer.fem.bases import CONSTANT
from explorer.fem.fields.base import Field, content_hash
from explorer.readers.stored import geometry_to_dict
from explorer.support.errors import InputError
from explorer.survey.experiment import MEASURED
from explorer.survey.parsing import stored_set_up
from explorer.survey.survey import COEFFICIENTS, Survey
from explorer.survey.unknowns import FIT, stored_amount

_AMOUNTS = (*COEFFICIENTS, "ambient", "offsets", "gains", "lag")
_MOST_EARLIER = 100
Slot = tuple[Any, Callable[[Any], None]]  # what a box holds, and what writes to it


def _statements(survey: Survey) -> dict[str, Any]:
    """Returns all that the survey states, as it would come back from JSON."""

    def mark(field: Field) -> Any:
        return field.fingerprint

    stated = {key: stored_amount(getattr(survey, key), mark) for key in _AMOUNTS}
    stated |= geometry_to_dict(survey)
    stated["others"] = survey.name, survey.domain.fingerprint, survey.units, [*survey.parameters]
    for number, experiment in enumerate(survey.experiments):
        keys = stored_set_up(experiment, mark)
        for side, condition in keys.pop("boundary", {}).items():
            put(keys, f"boundary/{side}", None if condition == MEASURED else condition)
        members = {f"wells/{k}": each for k, each in enumerate(keys.pop("wells", ()))}
        members |= {f"bodies/{name}": each for name, each in keys.pop("bodies", {}).items()}
        for place, member in members.items():
            keys |= {f"{place}/{key}": each for key, each in member.items()}
        # A verdict's survey lacks the outliers, so the values count only by their sign.
        readings = experiment.readings
        keys["readings"] = content_hash(readings.points), np.sign(readings.values.mean())
        stated |= {f"experiment/{number}/{key}": each for key, each in keys.items()}
    return json.loads(json.dumps(stated, default=str))


def _slots(draft: SurveyDraft) -> Iterator[tuple[str, Slot]]:
    """Yields the boxes in which something can be made unknown, by their places."""

    def slot(table: dict[str, Any], key: str) -> Slot:
        return deepcopy(table.get(key)), partial(put, table, key)

    if not (draft.experiments and of_the_survey([draft.experiment])):
        return
    for key in (*_AMOUNTS, "anisotropy", "memory"):
        yield key, slot(draft.keys, key)
    for number, experiment in enumerate(draft.fitted):
        within = f"experiment/{number}"
        yield f"{within}/initial", slot(experiment.entry, "initial")
        with suppress(InputError):  # a domain that cannot be read has no sides
            for side in draft.sides(experiment):
                condition = deepcopy(experiment.stored_condition(side))
                write = partial(experiment.set_condition, side)
                yield f"{within}/boundary/{side}", (condition, write)
        storage = "casing" if experiment.kind == SLUG else "storage"
        for k, well in enumerate(filter(None, experiment.wells)):
            yield f"{within}/wells/{k}/storage", slot(well, storage)
            yield f"{within}/wells/{k}/resistance", slot(well, "resistance")
        for k, body in enumerate(filter(None, experiment.bodies)):
            for key in ("storage", "resistance"):
                yield f"{within}/bodies/{name_of_body(body, k)}/{key}", slot(body, key)


def _is_left_to_the_data(value: Any) -> bool:
    if isinstance(value, Mapping):
        return FIT in value.values()
    return value is True or value in (FIT, CONSTANT, MEASURED)


def note_the_fit(draft: SurveyDraft, survey: Survey, earlier: Iterable[str]) -> None:
    """Notes that the form is fitted as that survey, which the `earlier` ones cannot come from."""
    names = dict.fromkeys(map(str, [*draft.form.last_fit.get("earlier", ()), *earlier]))
    draft.form.last_fit = {
        "stated": _statements(survey),
        "typed": {place: value for place, (value, _) in _slots(draft)},
        "taken": {},  # from a verdict's survey, in place of what was typed
        "earlier": [*names][-_MOST_EARLIER:],
    }


def follow_the_survey(draft: SurveyDraft, survey: Survey, name: str) -> bool:
    """Makes the form seek what the open survey seeks, if that comes from the form's last fit.

    A box that was edited since then stays as it is. `name` is the survey's name in the address.
    It returns whether the survey states just what the last fit did.
    """
    fit = draft.form.last_fit
    if not fit or name in fit["earlier"]:
        return False
    stated = _statements(survey)
    slots = dict(_slots(draft))
    changes = {
        place: stated.get(place)
        for place in stated | fit["stated"]
        if stated.get(place) != fit["stated"].get(place)
    }
    if not all(place in slots and _is_left_to_the_data(new) for place, new in changes.items()):
        return False

    def take(place: str, new: Any) -> None:
        value, write = slots[place]
        typed = fit["typed"][place]
        if value == fit["taken"].get(place, typed) and new != fit["taken"].get(place):
            write(deepcopy(typed if new is None else new))
            put(fit["taken"], place, new)
            draft.form.chose_c |= place == "c"

    for place in slots.keys() & fit["typed"].keys() - {"ambient"}:
        take(place, changes.get(place))
    # An empty box for the ambient level follows σ and the start, which the survey's level does not.
    if "ambient" in slots and "ambient" in fit["typed"]:
        is_implied = fit["typed"]["ambient"] is None and bool(changes)
        has_moved = is_implied and (default_ambient(draft) or 0) != stated["ambient"]
        take("ambient", stated["ambient"] if has_moved else changes.get("ambient"))
    return not changes


def agrees_with(draft: SurveyDraft, survey: Survey) -> bool:
    """Says whether a fit of the form would state what that survey does. It reads all files."""
    try:
        return _statements(survey_of(draft)) == _statements(survey)
    except InputError:
        return False
