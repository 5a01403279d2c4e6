"""The kinds of experiment that the form offers, each with the defaults of its field."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from explorer.app.form.typed import put
from explorer.fem.bases import CONSTANT, FIELD

ROD, PUMPING, SLUG, CAMERA, TWO_STATES = "rod", "pumping", "slug", "camera", "pair"
WELL_TESTS = (PUMPING, SLUG)
WELL = "well"  # the name of such a test's well
TYPED = "(typed)"  # in place of a default that the user has changed or removed
_AQUIFER = {
    "subject": "groundwater",
    "units": {"length": "m", "time": "d", "u": "m"},
    "domain": "plane",
    "D": CONSTANT,
    "sigma": 0,
}
_ONE_WELL = {"wells": [{"name": WELL, "at": [0.0, 0.0]}]}


@dataclass(frozen=True)
class ExperimentKind:
    """One button of the gallery in step 1, and the keys that it fills in."""

    title: str
    wanted: str  # what to drop
    drawing: str  # SVG, 100 units square
    keys: Mapping[str, Any] = field(default_factory=dict)  # of the survey
    entry: Mapping[str, Any] = field(default_factory=dict)  # of each experiment
    advice: str = ""  # once files are there

    @property
    def picture(self) -> str:
        """The drawing as a CSS image."""
        svg = (
            '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100" stroke-width="3">'
            f'<rect width="100" height="100" fill="#dfe9f2"/>{self.drawing}</svg>'
        )
        return f'url("data:image/svg+xml,{quote(svg)}")'


def _dots(*places: tuple[int, int]) -> str:
    return "".join(f'<circle cx="{x}" cy="{y}" r="4" fill="#0072B2"/>' for x, y in places)


KINDS = {
    ROD: ExperimentKind(
        "A heated rod",
        "a logger's table, with a column of times and one per thermometer",
        '<rect x="8" y="38" width="14" height="24" fill="#D55E00"/>'
        '<rect x="22" y="43" width="70" height="14" fill="#c9a24b"/>'
        + _dots((33, 50), (48, 50), (63, 50), (78, 50)),
        {
            "subject": "heat",
            "units": {"length": "m", "time": "s", "u": "degC", "rate": "W/m^2"},
            "D": CONSTANT,
            "sigma": CONSTANT,
        },
        {"initial": "fit", "boundary": {"left": {"flux": ""}, "right": "no-flux"}},
        "The flux at the heated end is the heater's power over the cross-section, in W/m².",
    ),
    "soil": ExperimentKind(
        "Soil",
        "a table of temperatures, with a column for each depth",
        '<circle cx="78" cy="16" r="9" fill="#E69F00"/>'
        '<rect y="32" width="100" height="68" fill="#b08d64"/>'
        + _dots((40, 42), (40, 56), (40, 72), (40, 90)),
        {
            "subject": "heat",
            "units": {"length": "m", "time": "d", "u": "degC"},
            "D": CONSTANT,
            "sigma": 0,
        },
    ),
    PUMPING: ExperimentKind(
        "A pumping test",
        "a file of times and levels for each borehole, or one table of them all",
        '<rect y="25" width="100" height="75" fill="#d8c7a6"/>'
        '<path d="M0 38Q28 40 30 72Q34 40 100 36V100H0z" fill="#8cc4e8"/>'
        '<path d="M30 12V88M62 20V70M84 20V70" stroke="#1C2430"/>' + _dots((62, 70), (84, 70)),
        _AQUIFER,
        _ONE_WELL,
    ),
    SLUG: ExperimentKind(
        "A slug test",
        "a file of times and levels in the well",
        '<rect y="25" width="100" height="75" fill="#d8c7a6"/>'
        '<rect y="58" width="100" height="42" fill="#8cc4e8"/>'
        '<rect x="38" y="12" width="24" height="80" fill="#fff"/>'
        '<rect x="38" y="34" width="24" height="58" fill="#56a5dc"/>'
        '<path d="M38 12V92H62V12M50 2V44" fill="none" stroke="#1C2430"/>'
        '<rect x="45" y="44" width="10" height="26" rx="3" fill="#D55E00"/>'
        '<path d="M76 34V52M70 46L76 53L82 46" fill="none" stroke="#1C2430"/>' + _dots((50, 82)),
        _AQUIFER,
        _ONE_WELL,
    ),
    CAMERA: ExperimentKind(
        "A camera's film",
        "its frames, as a TIFF stack, NetCDF, or a file each",
        "".join(
            f'<rect x="{at}" y="{at}" width="52" height="52" fill="#123570" stroke="#fff"/>'
            for at in (12, 24, 36)
        )
        + '<circle cx="62" cy="62" r="15" fill="#8a8678"/>'
        + '<circle cx="62" cy="62" r="8" fill="#fe3"/>',
        {"subject": "diffusion", "D": CONSTANT, "sigma": CONSTANT},
    ),
    TWO_STATES: ExperimentKind(
        "The paper's pair",
        "one table with the columns x, y, u1 and u2, or two rasters",
        '<rect x="6" y="29" width="42" height="42" fill="#123570"/>'
        '<rect x="52" y="29" width="42" height="42" fill="#123570"/>'
        '<circle cx="27" cy="50" r="8" fill="#8a8678"/>'
        '<circle cx="73" cy="50" r="15" fill="#fe3"/>',
        {"D": FIELD, "sigma": FIELD},
    ),
}


def note_typed(table: Mapping[str, Any], filled: dict[str, Any]) -> None:
    """Marks those of the defaults that were `filled` in which the table no longer holds."""
    filled |= {key: TYPED for key, default in filled.items() if table.get(key) != default}


def fill_in(table: dict[str, Any], filled: dict[str, Any], defaults: Mapping[str, Any]) -> None:
    """Replaces the defaults that were `filled` in by these, and leaves all that was typed."""
    note_typed(table, filled)
    for key in [*filled, *defaults]:
        is_untouched = filled[key] != TYPED if key in filled else table.get(key) in (None, [])
        if is_untouched:
            put(table, key, deepcopy(defaults.get(key)))
            put(filled, key, deepcopy(defaults.get(key)))
