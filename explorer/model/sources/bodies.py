"""Electrodes and heater blocks: wells that touch the medium on a part of its boundary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.fem.elements import Elements
from explorer.fem.geometry import Focus
from explorer.fem.sides import corners_of, covered
from explorer.fem.walls import Patch, WholeSide
from explorer.model.readings import place_of
from explorer.model.sources.well import KEYS, Well
from explorer.model.sources.wells import Wells, positive_length
from explorer.model.terms import FieldWriter, Parser, Site, Term

_EXAMPLE = 'Write it as { block = { side = "left" }, e1 = { at = [0, 1], width = 0.1 } }.'


@dataclass(frozen=True)
class Bodies(Wells):
    """A table of them by name."""

    @classmethod
    def tables(cls, value: Any, parser: Parser) -> dict[str, Mapping[str, Any]]:
        tables: dict[str, Mapping[str, Any]] = {}
        for name, each in by_name(value).items():
            label = f"the body {name[:40]!r}"
            tables[label] = {
                **parser.table(each, label, ("side", "at", "width", *KEYS)),
                "name": name,
            }
        return tables

    @classmethod
    def placed(cls, table: Mapping[str, Any], label: str, parser: Parser) -> Well:
        geometry = parser.geometry
        domain = geometry.domain
        width = positive_length(table, "width", label)
        if "side" in table and not table.keys() & {"at", "width"}:
            side = str(table["side"])
            geometry.sides_among([side])
            space = domain.mesh(1 / 8)
            facets = geometry.outer(space)
            centres = corners_of(space, facets[covered(domain, space, facets, side)]).mean(axis=1)
            if not len(centres):
                raise InputError(f"{label} needs a side with a name of its own, such as left.")
            middle = centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]
            at = tuple(middle.tolist())
            return Well(at=at, name=table["name"], wall=WholeSide(at, side))
        if "side" in table or "at" not in table or not width or domain.dimension == 1:
            wanted = "a side" if domain.dimension == 1 else "either a side, or at and width"
            raise InputError(f"{label} needs {wanted}. {_EXAMPLE}")
        if parser.coordinate_formulas(table["at"], label):
            raise InputError(f"No parameter can move {label}. Give its place as numbers.")
        at = parser.point(table["at"], label)
        if abs(domain.distance(np.array([at]))[0]) > width / 10:
            raise InputError(
                f"{label} is at {place_of(at)}, which is not on the boundary. Move it there, or "
                "make it one of the wells, with a radius."
            )
        return Well(at=at, name=table["name"], wall=Patch(at, width))

    def stored(self, write: FieldWriter) -> Any:
        return {each.name: _stored_placing(each) | each.stored(write) for each in self.members}

    def load(self, site: Site, elements: Elements) -> list[Term]:
        return [t for each in self.members for t in each.load(site, elements, f"rate_{each.name}")]

    def foci(self, site: Site, grading: float) -> list[Focus]:
        return []


def _stored_placing(body: Well) -> dict[str, Any]:
    if isinstance(body.wall, Patch):
        return {"at": list(body.at), "width": body.wall.width}
    assert isinstance(body.wall, WholeSide)
    return {"side": body.wall.side}


def by_name(value: Any) -> dict[str, Any]:
    """A rate alone stands for a table with that rate."""
    if not isinstance(value, Mapping):
        raise InputError(f"bodies is not a table. {_EXAMPLE}")
    is_table = {name: isinstance(each, Mapping) for name, each in value.items()}
    return {str(name): each if is_table[name] else {"rate": each} for name, each in value.items()}


def with_shared_bodies(experiment: Mapping[str, Any], shared: Any) -> Mapping[str, Any]:
    """An experiment's keys. What it says of a body goes before what the survey says."""
    if not shared:
        return experiment
    shared = by_name(shared)
    own = by_name(experiment.get("bodies", {}))
    bodies = {name: {**shared.get(name, {}), **own.get(name, {})} for name in shared | own}
    return {**experiment, "bodies": bodies}
