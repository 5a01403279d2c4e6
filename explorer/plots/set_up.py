"""A picture of an experiment: the body, its sides, sources, wells and sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from explorer.fem.domains import Domain, corners_of
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Zones
from explorer.fem.geometry import Geometry
from explorer.plots.spec import (
    BROWN,
    CYCLE,
    DARK,
    GREEN,
    GREY,
    INDIGO,
    SKY,
    VERMILION,
    Map,
    Series,
    Style,
    clipped,
)
from explorer.support.arrays import Array
from explorer.survey.conditions import CONDITIONS
from explorer.survey.experiment import Condition
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey

TITLE = "Set-up"
VALUE = "value"
# By the key of a condition: its words, and its colour.
SIDES = {
    VALUE: ("u held", SKY),
    "flux": ("flux in", VERMILION),
    "no-flux": ("no flux", GREY),
    "transfer": ("transfer", GREEN),
    "storage": ("storage", INDIGO),
    "measured": ("from the data", BROWN),
}
_CELLS = 24
_PIXELS = 96
_MARGIN = 0.07  # of the longest side
_MOST_SENSORS = 200
_LONGEST_NAME = 14


@dataclass(frozen=True, eq=False, kw_only=True)
class SetUp:
    """What the picture of an experiment shows, as far as it is known.

    Unlike a survey it is not checked, so that the picture can show what is wrong with a draft.
    """

    domain: Domain
    symmetry: str | None = None
    sides: Mapping[str, str] = field(default_factory=dict)  # the key of each one's condition
    sensors: Array
    names: Sequence[str] = ()  # of the sensors, if each has a curve
    wells: Array
    wells_label: str = "wells"
    screens: Sequence[tuple[float, float]] = ()
    source: Field | None = None
    regions: Sequence[Zones] = ()  # over which sensors read a mean


def kind_of(condition: Condition) -> str:
    """The key in `SIDES` of a boundary condition."""
    return next((key for key, kind in CONDITIONS.items() if type(condition) is kind), VALUE)


def wells_label(has_wells: bool, has_bodies: bool) -> str:
    """What the legend calls an experiment's point sources."""
    if not has_bodies:
        return "wells"
    return "wells and bodies" if has_wells else "electrodes or blocks"


def set_up_of(survey: Survey, number: int) -> SetUp:
    """The set-up of one of a survey's experiments."""
    experiment = survey.experiments[number]
    readings = experiment.readings
    has_curves = not experiment.steady and len(readings.points) <= len(CYCLE)
    source = experiment.sources.get("f")
    return SetUp(
        domain=survey.domain,
        symmetry=survey.symmetry,
        sides={k: kind_of(e) for k, e in experiment.conditions_on(survey.geometry).items()},
        sensors=readings.points,
        names=[*map(readings.name_of, range(len(readings.points)))] if has_curves else (),
        wells=experiment.wells,
        wells_label=wells_label("wells" in experiment.sources, "bodies" in experiment.sources),
        screens=[each.screen for each in experiment.all_wells if each.screen],
        source=source.field if isinstance(source, Distributed) else None,
        regions=[each.region for each in readings.means],
    )


def _edges(set_up: SetUp, kind: str) -> Array:
    """The corners of the facets that have that condition."""
    domain = set_up.domain
    edges = [np.zeros((0, domain.dimension, domain.dimension))]
    if kind in set_up.sides.values() and domain.dimension < 3:
        space = domain.mesh(1 / _CELLS)
        sides = Geometry(domain, set_up.symmetry).sides(space, set_up.sides)
        own = (name for name in sides if set_up.sides.get(name) == kind)
        edges += [corners_of(space, sides[name]) for name in own]
    return np.concatenate(edges)


def _lines(edges: Array, height: float = 0.0) -> tuple[Array, Array]:
    """The edges as the x and y of one curve with gaps. The end of a line is drawn across it."""
    if edges.shape[1] == 1:
        edges = np.dstack([edges[:, [0, 0], 0], np.tile([-height, height], (len(edges), 1))])
    x, y = np.concatenate([edges, np.nan * edges[:, :1]], axis=1).reshape(-1, 2).T
    return x, y


def _drawn_on(edges: Array, domain: Domain, lower: Array, upper: Array) -> Array:
    """Draws the edges on to the border of the picture, where the domain has no end."""
    for is_open, own, shown in zip(
        domain.is_open.T, (domain.lower, domain.upper), (lower, upper), strict=True
    ):
        for axis in np.flatnonzero(is_open):
            edges[..., axis][np.isclose(edges[..., axis], own[axis])] = shown[axis]
    return edges


def held_boundary(survey: Survey) -> Array:
    """Points of the boundary at which the first experiment holds u at a given value."""
    return _edges(set_up_of(survey, 0), VALUE).mean(axis=1)


def held_lines(survey: Survey) -> tuple[Array, Array]:
    """The sides where the first experiment holds u, as x and y. It is empty if all are held."""
    set_up = set_up_of(survey, 0)
    return _lines(_edges(set_up, VALUE)[: None if len(set_up.sides) > 1 else 0])


def set_up_plot(set_up: SetUp, width: int = 1) -> Map:
    """The picture of a set-up. A line is drawn as a bar, and a volume from above."""
    domain = set_up.domain
    is_line = domain.dimension == 1
    every = np.vstack([domain.lower, domain.upper, set_up.sensors, set_up.wells])[:, :2]
    size = np.ptp(every, axis=0).max()
    lower = every.min(axis=0) - _MARGIN * size
    upper = every.max(axis=0) + _MARGIN * size
    half = size / 20  # the bar's height
    if is_line:
        lower, upper = np.append(lower, -3 * half), np.append(upper, 3 * half)

    def marks(label: str, points: Array, style: Style, colour: str) -> Series:
        heights = np.zeros(len(points)) if is_line else points[:, 1]
        return Series(label if len(points) else "", points[:, 0], heights, style, colour)

    series = [
        Series(words, *_lines(_drawn_on(edges, domain, lower, upper), half), "thick", colour)
        for kind, (words, colour) in SIDES.items()
        if len(edges := _edges(set_up, kind))
    ]
    for screen in set_up.screens[:1]:
        series.append(Series("screen", np.zeros(2), np.array(screen), "thick", DARK))
    series.append(marks(set_up.wells_label, set_up.wells, "star", VERMILION))
    for name, point, colour in zip(set_up.names, set_up.sensors, CYCLE, strict=False):
        series.append(marks(clipped(name, _LONGEST_NAME), point[None], "squares", colour))
    if not set_up.names:
        some = _spread_out(set_up.sensors, size)
        style: Style = "points" if len(set_up.sensors) < _MOST_SENSORS else "dots"
        series.append(marks("sensors", some, style, GREEN))
    notes = {
        "unbounded": not domain.bounded,
        "from above": domain.dimension == 3,
        "means over the orange": bool(set_up.regions),
        "f in orange": set_up.source is not None and not set_up.regions,
    }
    return Map(
        TITLE,
        _body(set_up, lower, upper, half),
        (lower[0], upper[0], lower[1], upper[1]),
        (0, 1),
        "pale",
        "r" if set_up.symmetry else "x",
        "" if is_line else "z" if set_up.symmetry else "y",
        tuple(series),
        role="set-up",
        note=", ".join(note for note, applies in notes.items() if applies),
        width=width,
        is_linked=False,
        has_bar=False,
        has_y_axis=not is_line,
    )


def _spread_out(sensors: Array, size: float) -> Array:
    """Keeps one of many sensors in each cell of a grid. A stride would draw stripes."""
    if len(sensors) < _MOST_SENSORS:
        return sensors
    cells = np.floor((sensors - sensors.min(axis=0))[:, :2] / size * _CELLS * 2 / 3)
    return sensors[np.unique(cells, axis=0, return_index=True)[1]]


def _body(set_up: SetUp, lower: Array, upper: Array, half: float) -> Array:
    """The image of the body: NaN outside and zero inside.

    It rises to one where means are read, or else where f is largest.
    """
    domain = set_up.domain
    shares = (np.arange(_PIXELS) + 0.5) / _PIXELS
    x, y = (each.ravel() for each in np.meshgrid(*(lower + np.outer(shares, upper - lower)).T))
    middle = np.full(len(x), (domain.lower[-1] + domain.upper[-1]) / 2)
    points = np.column_stack([x, y, middle][: domain.dimension])
    is_inside = domain.contains(points, 0) & ((np.abs(y) < half) | (domain.dimension > 1))
    image = np.where(is_inside, 0, np.nan)
    if set_up.regions:
        image[is_inside] = np.any([e.membership(points[is_inside])[0] for e in set_up.regions], 0)
    elif set_up.source is not None and is_inside.any():
        sizes = np.abs(set_up.source(points[is_inside]))
        image[is_inside] = sizes / (sizes.max() or 1)
    return image.reshape(_PIXELS, _PIXELS).astype(np.float32)
