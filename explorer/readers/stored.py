"""Fields and domains as plain data that JSON and TOML can hold."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.fem.domains import Box, Domain, MeshDomain, Plane, Unbounded, is_plane
from explorer.fem.fields.base import Field
from explorer.fem.fields.bumps import Bump, Stroke, WithBumps
from explorer.fem.fields.coerce import SHAPES, as_domain, to_field, with_axes_checked
from explorer.fem.fields.formulas import Formula
from explorer.fem.fields.tabulated import Raster, Sampled, TimeSeries
from explorer.readers.documents import Folder, pack_array, unpack_array
from explorer.readers.grids.files import read_raster
from explorer.readers.meshes import mesh_domain, read_mesh
from explorer.support.arrays import Array
from explorer.support.errors import InputError, check_keys
from explorer.support.typed import as_list, checked_flag, prefixing, without_none
from explorer.survey.survey import Survey
from explorer.survey.unknowns import FieldWriter

# The keys at the top of a problem file. TOML puts one that follows a [table] line into that table.
PROBLEM_KEYS = (
    *("D", "sigma", "domain", "f1", "f2", "g", "f", "u0", "T1", "T2", "window", "time_step"),
    *("reference_h", "name", "settings", "experiment", "c", "ambient", "observed", "fit"),
    *("symmetry", "anisotropy", "memory", "thickness", "bodies", "baseline"),
)
_TOP_LEVEL = dict.fromkeys(PROBLEM_KEYS, "Move it above the first [table] line.")
# A field's table is of the first kind whose leading key it has.
_FIELD_KEYS = {
    "formula": ("formula",),
    "file": ("file", "range", "scale", "nodata", "layer", "shape", "colormap", "length_unit"),
    "base": ("base",),
    "times": ("times", "values", "name"),
    "points": ("points", "values", "name"),
    "values": ("values", "lower", "upper", "cells", "name"),
}


def field_to_dict(field: Field, points: Array | None = None) -> dict[str, Any]:
    """A field as plain data. A Python function becomes its values at `points`, or is refused."""
    if isinstance(field, Formula):
        return {"formula": field.text}
    if isinstance(field, WithBumps):
        bumps = [{**dataclasses.asdict(bump), "centre": list(bump.centre)} for bump in field.bumps]
        base = field_to_dict(field.base, points)
        stored = {**({"base": base} if "bumps" in base else base), "bumps": bumps}
        strokes = [{**vars(each), "path": [*map(list, each.path)]} for each in field.strokes]
        return stored | ({"strokes": strokes} if strokes else {})
    if isinstance(field, Raster):
        box = {"lower": list(field.lower), "upper": list(field.upper), "cells": field.cells}
        return {"name": field.name, **box, "values": pack_array(field.values)}
    if isinstance(field, TimeSeries | Sampled):
        keys = "times" if isinstance(field, TimeSeries) else "points", "values"
        return {"name": field.name} | {key: pack_array(getattr(field, key)) for key in keys}
    if points is None or "t" in field.variables:
        raise InputError(
            f"{field} is Python code, which a file cannot hold. Give it as a formula or an array."
        )
    return field_to_dict(Sampled(points, field(points)))


def field_from_dict(
    stored: Any, name: str = "field", domain: Domain | None = None, folder: Folder | None = None
) -> Field:
    """Reads a field from a number, a formula or a table, with errors that call it `name`.

    Other files are read only if `folder` says where they are. A grid is laid over the `domain`.
    """
    with prefixing(name):
        return _field(stored, name, domain, folder)


def _field(stored: Any, name: str, domain: Domain | None, folder: Folder | None) -> Field:
    """Reads the field of the table's kind, and adds any bumps and strokes to it."""
    if not isinstance(stored, Mapping):
        domain = domain or Box.unit(3)
        return with_axes_checked(to_field(stored, name, domain), name, domain)
    kind = next((key for key in _FIELD_KEYS if key in stored), None)
    if kind is None:
        check_keys(stored, [*_FIELD_KEYS, "bumps", "strokes", *_FIELD_KEYS["file"][1:]], _TOP_LEVEL)
        raise InputError("The table has no formula, file or values. Add one of them.")
    check_keys(stored, [*_FIELD_KEYS[kind], "bumps", "strokes"], _TOP_LEVEL)
    if kind in ("formula", "base"):
        field = _field(stored[kind], name, domain, folder)
    elif kind == "file":
        field = _raster_file(stored, name, domain, folder)
    else:
        field = _stored_values(stored, name, domain)
    if not stored.keys() & {"bumps", "strokes"}:
        return field
    bumps, strokes = as_list(stored.get("bumps", [])), as_list(stored.get("strokes", []))
    return WithBumps(field, tuple(_bump(e, domain) for e in bumps), tuple(map(_stroke, strokes)))


def _stroke(stored: Any) -> Stroke:
    entries = dict(stored) if isinstance(stored, Mapping) else {}
    check_keys(entries, ["path", "radius", "value", "edge"])
    return Stroke(**{"path": (), "radius": 0.0, "value": np.nan} | entries)  # type: ignore[arg-type]


def _raster_file(
    stored: Mapping[str, Any], name: str, domain: Domain | None, folder: Folder | None
) -> Raster:
    """Reads a grid from the file that the table names, with the table's options."""
    return read_raster(
        (folder or Folder()).file(stored["file"]),
        domain,
        value_range=_numbers(stored, "range", 2) if "range" in stored else None,
        scale=str(stored.get("scale", "linear")),
        nodata=_numbers(stored, "nodata", 1)[0] if "nodata" in stored else None,
        coefficient=None if "bumps" in stored else name,
        layer=str(stored["layer"]) if "layer" in stored else None,
        shape=stored.get("shape"),
        colormap=str(stored["colormap"]) if "colormap" in stored else None,
        length_unit=stored.get("length_unit"),
    )


def _stored_values(stored: Mapping[str, Any], name: str, domain: Domain | None) -> Field:
    """Reads values that stand in the table itself: a time series, scattered samples or a grid."""
    values, label = unpack_array(stored.get("values"), "values"), str(stored.get("name", name))
    if "times" in stored:
        return TimeSeries(unpack_array(stored["times"], "times"), values, label)
    if "points" in stored:
        return Sampled(unpack_array(stored["points"], "points"), values, label)
    box = {"lower": domain.lower, "upper": domain.upper, **stored} if domain else stored
    cells = checked_flag(stored.get("cells", False), "cells")
    return Raster(values, _numbers(box, "lower"), _numbers(box, "upper"), cells, label)


def _bump(stored: Any, domain: Domain | None) -> Bump:
    entries = dict(stored) if isinstance(stored, Mapping) else {}
    if "center" in entries and "centre" not in entries:
        entries["centre"] = entries.pop("center")
    check_keys(entries, ("centre", "radius", "height", "shape"), _TOP_LEVEL)
    centre = _numbers(entries, "centre", domain.dimension if domain else None)
    (radius,), (height,) = _numbers(entries, "radius", 1), _numbers(entries, "height", 1)
    return Bump(centre, radius, height, entries.get("shape", "smooth"))


def domain_to_dict(domain: Domain, with_parts: bool = False) -> Any:
    """A domain as plain data. `with_parts` adds a mesh's named cells, which only surveys use."""
    if isinstance(domain, Unbounded):  # as text, since JSON has no inf
        return ", ".join(map(repr, domain.ends))
    if isinstance(domain, MeshDomain):
        named = {"tags": domain.tags, "parts": domain.parts if with_parts else {}}
        mesh = {"points": pack_array(domain.points), "cells": pack_array(domain.cells)}
        return mesh | {
            key: {name: pack_array(each) for name, each in own.items()}
            for key, own in named.items()
            if own
        }
    for shape, kind in {**SHAPES, "plane": Plane}.items():
        if type(domain) is kind:
            return {"shape": shape, "lower": list(domain.lower), "upper": list(domain.upper)}
    raise InputError(f"A {type(domain).__name__} cannot be stored. Give it as a mesh.")


def domain_from_dict(
    stored: Any, folder: Folder | None = None, may_be_unbounded: bool = False
) -> Domain:
    """Reads a domain from its ends, a shape's name, a stored mesh, or the name of a mesh file."""
    if not isinstance(stored, Mapping):
        return as_domain(stored, may_be_unbounded)
    with prefixing("domain"):
        if "mesh" in stored:
            check_keys(stored, ["mesh"], _TOP_LEVEL)
            return read_mesh((folder or Folder()).file(stored["mesh"]))
        if "points" in stored:
            check_keys(stored, ["points", "cells", "tags", "parts"], _TOP_LEVEL)
            points, cells = (unpack_array(stored.get(key), key) for key in ("points", "cells"))
            named = {}
            for key in ("tags", "parts"):
                if not isinstance(own := stored.get(key, {}), Mapping):
                    raise InputError(f"{key} is not a table. Remove it.")
                named[key] = {name: unpack_array(each, name) for name, each in own.items()}
            return mesh_domain(points, cells, named["tags"], named["parts"])
        check_keys(stored, ["shape", "lower", "upper", "mesh"], _TOP_LEVEL)
        ends: list[float] = []
        if "lower" in stored or "upper" in stored:
            lower = _numbers(stored, "lower")
            ends = np.transpose([lower, _numbers(stored, "upper", len(lower))]).ravel().tolist()
        if is_plane(stored.get("shape")) and len(ends) == 4:
            box = as_domain(ends)
            return Plane(box.lower, box.upper)
        return as_domain(" ".join(map(str, [stored.get("shape", "box"), *ends])))


def geometry_to_dict(subject: Survey) -> dict[str, Any]:
    """The keys `symmetry`, `anisotropy`, `memory` and `thickness`, as far as it has them."""
    given = without_none({k: getattr(subject, k) for k in ("anisotropy", "memory", "thickness")})
    return without_none({"symmetry": subject.symmetry}) | {k: e.stored() for k, e in given.items()}


def field_writer(points: Array | None = None) -> FieldWriter:
    """A function that stores a formula as its bare text, and other fields by `field_to_dict`."""
    return lambda field: field.text if isinstance(field, Formula) else field_to_dict(field, points)


def experiment_tables(stored: Any) -> list[Mapping[str, Any]]:
    """The [[experiment]] tables of a file as a list, of which there must be at least one."""
    tables = as_list(stored)
    if not tables or not all(isinstance(each, Mapping) for each in tables):
        raise InputError("There is no experiment. Add a table under a line [[experiment]].")
    return tables


def _numbers(stored: Mapping[str, Any], key: str, count: int | None = None) -> tuple[float, ...]:
    """Reads the numbers under a key, of which there must be `count` if that is given."""
    if key not in stored:
        raise InputError(f"The key {key} is missing. Add it.")
    values = np.atleast_1d(unpack_array(stored[key], key))
    if values.ndim != 1 or len(values) != (count or len(values)):
        wanted = {None: "a list of numbers", 1: "one number"}.get(count, f"{count} numbers")
        raise InputError(f"{key} is {str(stored[key])[:40]}. Give {wanted}.")
    return tuple(values.tolist())
