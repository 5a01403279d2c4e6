"""Which keys have a box. The cards and the survey both ask here, so nothing unseen is fitted.

A key that loses its box keeps what was typed, in case the box comes back.
"""

from collections.abc import Callable, Mapping
from typing import Any

from explorer.app.form.experiment import FILES, LONG, WIDE, ExperimentDraft
from explorer.app.form.kinds import SLUG
from explorer.errors import Place

_Rule = Callable[[ExperimentDraft], bool]


def _in_time(experiment: ExperimentDraft) -> bool:
    return not experiment.is_steady


def _is_a_survey(experiment: ExperimentDraft) -> bool:
    return not experiment.is_pair


def _has_a_clock(experiment: ExperimentDraft) -> bool:
    return _is_a_survey(experiment) and _in_time(experiment)


def _has_places(experiment: ExperimentDraft) -> bool:
    return experiment.layout == LONG


def _is_no_slug(experiment: ExperimentDraft) -> bool:
    return experiment.kind != SLUG


def _can_be_switched(experiment: ExperimentDraft) -> bool:
    return _in_time(experiment) and _is_no_slug(experiment)


# Places leave out the number of a well or body. All others always have a box.
_RULES: dict[Place, _Rule] = {
    **dict.fromkeys((("f1",), ("f2",), ("g",)), lambda each: each.is_pair),
    **dict.fromkeys((("factor",), ("nodata",), ("file_units",)), _is_a_survey),
    **dict.fromkeys((("initial",), ("start",), ("time_zone",), ("time_unit",)), _has_a_clock),
    **dict.fromkeys((("use", "from"), ("use", "to"), ("bin", "time")), _has_a_clock),
    **dict.fromkeys((("use", "x"), ("bin", "space")), _has_places),
    ("use", "y"): lambda each: _has_places(each) and each.dimension > 1,
    ("use", "z"): lambda each: _has_places(each) and each.dimension > 2,
    ("date_order",): lambda each: each.has_dates,
    ("decimal",): lambda each: any(table.text for table in each.tables.values()),
    ("frame_times",): lambda each: each.frames > 0,
    **{("columns", axis): lambda each: each.layout not in (WIDE, FILES) for axis in "xyz"},
    ("columns", "u"): lambda each: each.layout != WIDE,
    ("wells", "rate"): _is_no_slug,
    ("wells", "casing"): lambda each: not _is_no_slug(each),
    **{("wells", key): _can_be_switched for key in ("start", "stop", "storage")},
    ("wells", "initial"): _in_time,
    **{("bodies", key): _in_time for key in ("start", "stop", "storage", "initial")},
}


def has_a_box(experiment: ExperimentDraft, place: Place) -> bool:
    if place[:1] == ("file_units",) and place[1:]:
        logged = [each["column"] for each in experiment.logged_columns().values()]
        sensors = experiment.entry.get("sensors", ())
        return place[1] in (*experiment.roles_with_units, *sensors, *logged)
    rule = _RULES.get(tuple(key for key in place if not isinstance(key, int)))
    return rule is None or rule(experiment)


def on_show(experiment: ExperimentDraft, value: Any, place: Place = ()) -> Any:
    """A copy of its keys, or of those at that place, without those that have no box."""
    if isinstance(value, list):
        return [on_show(experiment, each, place) for each in value]
    if not isinstance(value, Mapping):
        return value
    return {
        key: on_show(experiment, each, (*place, key))
        for key, each in value.items()
        if has_a_box(experiment, (*place, key))
    }
