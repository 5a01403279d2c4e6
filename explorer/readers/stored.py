"""Fields, domains and problems as plain data that JSON and TOML can hold.

The versioned TOML file that holds a problem.
"""

import dataclasses
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from explorer.fem.domains import Box, Domain, MeshDomain, Plane, Unbounded, is_plane
from explorer.fem.fields.base import Field
from explorer.fem.fields.bumps import Bump, Stroke, WithBumps
from explorer.fem.fields.coerce import SHAPES, as_domain, as_field
from explorer.fem.fields.formulas import Formula
from explorer.fem.fields.tabulated import Raster, Sampled, TimeSeries
from explorer.readers.documents import Folder, in_file, pack_array, read_toml, unpack_array
from explorer.readers.grids.files import read_raster
from explorer.readers.meshes import mesh_domain, read_mesh
from explorer.support.arrays import Array
from explorer.support.errors import InputError, check_keys
from explorer.support.files import PathLike, Upload, noting_inputs
from explorer.support.typed import (
    POSITIVE,
    as_list,
    checked_flag,
    checked_text,
    parse_value,
    prefixing,
    without_none,
)
from explorer.survey.problem import (
    FIELD_NAMES,
    TIME_KEYS,
    Problem,
    geometry_for,
    parse_plans,
    stored_plan,
)
from explorer.survey.survey import Survey
from explorer.survey.unknowns import FieldWriter

_PROBLEM_KEYS = tuple(each.name for each in dataclasses.fields(Problem) if each.name != "inputs")
_TOP_LEVEL = dict.fromkeys(_PROBLEM_KEYS, "Move it above the first [table] line.")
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
    try:
        return _field(stored, name, domain, folder)
    except InputError as error:
        if str(error).startswith(f"{name}: "):
            raise
        raise InputError(f"{name}: {error}") from error


def _field(stored: Any, name: str, domain: Domain | None, folder: Folder | None) -> Field:
    """Reads the field of the table's kind, and adds any bumps and strokes to it."""
    if not isinstance(stored, Mapping):
        return as_field(stored, name, domain or Box.unit(3))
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


def geometry_to_dict(subject: Survey | Problem) -> dict[str, Any]:
    """The keys `symmetry` and `anisotropy`, as far as it has them."""
    anisotropy = subject.anisotropy and subject.anisotropy.stored()
    return without_none({"symmetry": subject.symmetry, "anisotropy": anisotropy})


def field_writer(points: Array | None = None) -> FieldWriter:
    """A function that stores a formula as its bare text, and other fields by `field_to_dict`."""
    return lambda field: field.text if isinstance(field, Formula) else field_to_dict(field, points)


def problem_to_dict(problem: Problem, points: Array | None = None) -> dict[str, Any]:
    """The keys of a problem file. Given `points`, a Python function is stored as samples there."""
    stored: dict[str, Any] = {"name": problem.name}
    write = field_writer(points)
    for name in FIELD_NAMES:
        if (field := getattr(problem, name)) is not None:
            stored[name] = write(field)
    if problem.experiment:
        stored |= {"c": write(problem.c), "ambient": problem.ambient, "observed": problem.observed}
        stored |= geometry_to_dict(problem)
        stored |= {"baseline": dict(problem.baseline)} if problem.baseline else {}
        stored["fit"] = dict(problem.fit)
        stored["experiment"] = [stored_plan(each, write) for each in problem.experiment]
    elif not problem.steady:
        stored |= {key: float(getattr(problem, key)) for key in TIME_KEYS}
    stored |= {"reference_h": problem.fine_h, "domain": domain_to_dict(problem.domain)}
    if settings := without_none(Problem.check_settings(problem.settings)):
        stored["settings"] = settings
    return stored


def problem_from_dict(stored: Mapping[str, Any], folder: Folder | None = None) -> Problem:
    """Reads a problem from the keys of its file. The files that they name are in `folder`."""
    misplaced = dict.fromkeys(Problem.setting_names, "Put it under a line [settings].")
    check_keys(stored, _PROBLEM_KEYS, misplaced)
    domain = stored.get("domain", "square")
    if "experiment" in stored:
        stored = {**stored, "experiment": experiment_tables(stored["experiment"])}
    domain = domain_from_dict(domain, folder, may_be_unbounded=True)
    tables = stored.get("experiment", ())
    geometry = geometry_for(domain, stored.get("symmetry"), tables, stored.get("bodies"))
    domain = geometry.domain
    arguments: dict[str, Any] = {"D": None, "sigma": None, **stored, "domain": domain}
    for key, value in stored.items():
        if key in (*FIELD_NAMES, "c"):
            arguments[key] = field_from_dict(value, key, domain, folder)
        elif key in (*TIME_KEYS, "reference_h"):
            arguments[key] = parse_value(key, POSITIVE, value)
    if not isinstance(stored.get("settings", {}), Mapping):
        raise InputError("settings is not a table. Put the options under a line [settings].")
    checked_text(stored.get("name", ""), "name")
    bodies = arguments.pop("bodies", None)
    g, ambient = arguments.get("g", 1.0), arguments.get("ambient", 0.0)
    read_field = partial(field_from_dict, folder=folder)
    arguments["experiment"] = parse_plans(tables, geometry, bodies, g, ambient, read_field)
    return Problem(**arguments)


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


# Version 2 adds surveys, Gaussian bumps and the setting outliers; 3 a region and a window of 0;
# 4 the setting step_two, bodies, symmetry, anisotropy and strokes; 5 the setting D_boundary.
VERSION = 5


@noting_inputs
def load_problem(file: PathLike | Upload) -> Problem:
    """Reads a problem file. It names its rasters and meshes relative to itself."""
    name, stored = read_toml(file, VERSION)
    folder = Folder() if isinstance(file, Upload) else Folder(Path(file).parent)
    with in_file(name):
        return problem_from_dict({"name": Path(name).stem, **stored}, folder)


def is_problem_file(file: Upload) -> bool:
    """Whether an upload is a problem file, and not a survey file, which has no truth."""
    try:
        keys = read_toml(file, VERSION)[1] if file.suffix == ".toml" else {}
        entries = experiment_tables(keys.get("experiment", {}))
    except InputError:
        return False
    own = keys.keys() & {"f1", "u0", "fit", "reference_h", "settings"}
    return bool(own or any(each.keys() & {"times", "grid"} for each in entries))


def problem_to_toml(problem: Problem) -> str:
    """The text of a problem file that needs no other file."""
    import tomli_w

    return tomli_w.dumps({"version": VERSION, **problem_to_dict(problem)})
