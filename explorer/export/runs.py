"""Saved runs: a NumPy archive with a JSON header, and no pickle. docs/api.md gives the format."""

import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.export.readings import form_of, restored
from explorer.fem.domains import Domain
from explorer.fem.fields.formulas import Zones
from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.joint.uncertainty import Constant
from explorer.pipeline.plan import screened
from explorer.pipeline.problem import Problem, problem_from_dict, problem_to_dict
from explorer.pipeline.result import Result
from explorer.pipeline.settings import EXTENSIBLE, Settings
from explorer.pipeline.store import Given, Store
from explorer.readers.stored import domain_from_dict, domain_to_dict
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.files import (
    Input,
    Inputs,
    PathLike,
    Upload,
    inputs_of,
    made_from,
    note,
    read_file,
    recording,
)
from explorer.survey.readings import Outlier
from explorer.survey.survey import Survey
from explorer.tikhonov.recovery import Iterate, Recovery, Step
from explorer.verdicts.levels import LEVELS, Verdict
from explorer.verdicts.objects import Spot
from explorer.verdicts.sentences import Finding

FORMAT = "coefficient-explorer run"
VERSION = 6  # each has only added keys, so one reader opens them all

Admission = Callable[[Problem | Survey, Settings], None]


class _Writer:
    """Collects a run's arrays and bases, and gives the header the names that stand for them."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.bases: list[dict[str, Any]] = []
        self._basis_numbers: dict[Any, int] = {}

    def array(self, values: Array | None) -> str | None:
        if values is None:
            return None
        name = f"array{len(self.arrays)}"
        self.arrays[name] = values
        return name

    def function(self, function: DiscreteField | None) -> dict[str, Any] | None:
        """A field as its weights and the number of its basis, which is stored only once."""
        if function is None:
            return None
        basis = function.basis
        if basis.key not in self._basis_numbers:
            self._basis_numbers[basis.key] = len(self.bases)
            if isinstance(basis, Space):
                mesh = {"points": self.array(basis.points), "cells": self.array(basis.cells)}
                self.bases.append({"h": basis.h, **mesh})
            elif isinstance(basis, Zones):
                self.bases.append({"zones": basis.stored(), "values": basis.values})
            else:
                assert isinstance(basis, Splines)
                self.bases.append({"intervals": int(basis.intervals), "degree": basis.degree})
        return {
            "basis": self._basis_numbers[basis.key],
            "weights": self.array(function.weights),
            "logarithmic": function.logarithmic,
        }

    def step(self, step: Step) -> dict[str, Any]:
        iterates = [
            {key: self.function(getattr(each, key)) for key in ("D", "sigma")}
            | {key: getattr(each, key) for key in ("misfit", "penalty", "solves")}
            for each in step.iterates
        ]
        told = {"name": step.name, "converged": step.converged, "reason": step.reason}
        return told | {"warm": step.warm, "iterates": iterates}


def dump_run(result: Result) -> bytes:
    """The content of a saved run: the data, the fields, every iterate, and the verdicts."""
    writer, data, world = _Writer(), result.observed, result.world
    form = form_of(data)
    nodes = world.reference.space.points if world else form.nodes()
    told = {key: getattr(data, key) for key in ("name", "recipe", "warnings", "projection")}

    header = {
        "format": FORMAT,
        "version": VERSION,
        "example": result.example,
        "settings": result.settings.chosen(),
        "own_code": list(result.settings.own_code),
        "domain": domain_to_dict(result.domain),
        "problem": world and problem_to_dict(world.problem, nodes),
        form.kind.lower(): told | form.stored(nodes, writer.array),
        "constants": {name: dict(each) for name, each in result.constants.items()},
        "how_read": data.how_read,
        "inputs": sorted({each.digest for each in inputs_of(data)}),
        "rms": result.rms,
        "outliers": result.outliers,
        "verdicts": result.verdicts,
        "alternatives": result.plain_alternatives,
        "fitted": [writer.array(each) for each in result.recovery.fitted],
        "fields": {name: writer.function(each) for name, each in result.fields.items()},
        "parameters": dict(result.parameters),
        "steps": [writer.step(step) for step in result.steps],
        "bases": writer.bases,
        "notes": result.notes,
        "warnings": result.recovery.warnings,
        "seconds": result.seconds,
        "errors": [result.error_D, result.error_sigma],
    }
    buffer, text = io.BytesIO(), np.frombuffer(json.dumps(header).encode(), np.uint8)
    size = text.nbytes + sum(each.nbytes for each in writer.arrays.values())
    if size > limits.FILE_BYTES:
        raise InputError(
            f"This run holds {size / 1e6:.0f} MB, more than the {limits.FILE_BYTES / 1e6:.0f} MB "
            "that can be reopened. Export its fields as npz instead."
        )
    np.savez_compressed(buffer, header=text, **writer.arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def load_run(
    file: PathLike | Upload,
    store: Store | None = None,
    admit: Admission = lambda source, settings: None,
    unpacked_bytes: int = 2 * limits.FILE_BYTES,
) -> Result:
    """Reopens a saved run as it was. Nothing is fitted again.

    `admit` may refuse the run before any of its meshes is built.
    """
    with recording() as opened:
        upload = read_file(file)
    try:
        with zipfile.ZipFile(io.BytesIO(upload.content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > unpacked_bytes:
                raise InputError(
                    f"{upload.name} unpacks to over {unpacked_bytes / 1e6:g} MB, the limit here."
                )
        with np.load(io.BytesIO(upload.content), allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != FORMAT:
                raise ValueError
            if header["version"] > VERSION:
                raise InputError(
                    f"{upload.name} has format version {header['version']}, and this program "
                    f"reads up to {VERSION}. Upgrade coefficient-explorer."
                )
            note(inputs := frozenset([*opened, *map(Input, header.get("inputs", ()))]))
            return _result(header, arrays, store or Store(), admit, inputs)
    except InputError:
        raise
    except Exception as error:  # damage shows as any of a dozen errors, from zlib's to a KeyError
        raise InputError(
            f"{upload.name} is not a saved run, or it is damaged. Save the run again."
        ) from error


def _result(
    header: dict[str, Any], arrays: Any, store: Store, admit: Admission, inputs: Inputs
) -> Result:
    """Rebuilds a result from a run's header. Keys that earlier versions lack get their defaults."""
    domain = domain_from_dict(header["domain"], may_be_unbounded=True)
    for kind in header.get("own_code", ()):
        if (name := header["settings"][kind]) not in EXTENSIBLE[kind]:
            raise InputError(
                f"This run was made with the {kind} {str(name)[:40]!r}, which is not ours. Call "
                f"add_{kind} for it first."
            )
    settings = Settings(**{"method": "two-step"} | header["settings"])  # once unnamed
    told = header.get("survey") or header["measurements"]
    accounts = header.get("how_read") or ()
    measurements = replace(
        restored(told, arrays, domain),
        warnings=tuple(told["warnings"]),
        projection=told.get("projection"),
        how_read=tuple({key: str(text) for key, text in each.items()} for each in accounts),
        inputs=inputs,
    ).made_by(told["recipe"])
    problem = header["problem"] and made_from(problem_from_dict(header["problem"]), inputs)
    for h in (each["h"] for each in header["bases"] if "h" in each):
        admit(problem or measurements, settings.changed(h=h))
    bases = [_basis(each, arrays, measurements.domain, store) for each in header["bases"]]

    def function(stored: dict[str, Any] | None) -> Any:
        if stored is None:
            return None
        basis, weights = bases[stored["basis"]], arrays[stored["weights"]]
        if weights.shape != (basis.size,):
            raise ValueError
        return DiscreteField(basis, weights, stored["logarithmic"])

    def iterate(stored: dict[str, Any]) -> Iterate:
        return Iterate(**stored | {name: function(stored[name]) for name in ("D", "sigma")})

    steps = tuple(
        Step(**stored | {"iterates": tuple(map(iterate, stored["iterates"]))})
        for stored in header["steps"]
    )
    fields = {name: function(stored) for name, stored in header["fields"].items()}
    recovery = Recovery(
        fields,
        header["parameters"],
        steps,
        tuple(header["warnings"]),
        {
            name: _constant(name, each | header.get("of_constants", {}).get(name, {}))
            for name, each in header.get("constants", {}).items()
        },
        header.get("rms"),
        tuple(arrays[name] for name in header.get("fitted", ())),
        tuple(map(_outlier, header.get("outliers", ()))),
    )
    # Runs from before readings were screened list no outliers, and were fitted to all.
    was_screened = "outliers" in header and not problem
    result = Result(
        Given(measurements, store.world(problem) if problem else None),
        domain if domain.bounded else measurements.domain,
        settings,
        recovery,
        header["seconds"],
        tuple(header["notes"]),
        header["example"],
        screened(measurements, settings, store).survey if was_screened else None,
        [_alternative(each) for each in header.get("alternatives", ())]
        if "verdicts" in header
        else None,
    )
    if "verdicts" in header:
        result.known_verdicts.update({k: _verdict(each) for k, each in header["verdicts"].items()})
    # A truth that was a Python function is stored as samples, which would shift these a little.
    vars(result).update(zip(("error_D", "error_sigma"), header["errors"], strict=True))
    return result


def _constant(name: str, stored: dict[str, Any]) -> Constant:
    """The oldest runs hold only a value and a std, from which the interval then follows."""
    return Constant(**stored) if "interval" in stored else Constant.named(name, **stored)


def _outlier(stored: dict[str, Any]) -> Outlier:
    """Rebuilds an outlier with each entry's type enforced, since anyone may have made the file."""
    return Outlier(
        line=stored["line"] and int(stored["line"]),
        column=str(stored["column"]),
        experiment=int(stored["experiment"]),
        sensor=stored["sensor"] and str(stored["sensor"]),
        at=[float(x) for x in stored["at"]],
        t=stored["t"] and float(stored["t"]),
        value=float(stored["value"]),
    )


def _alternative(stored: dict[str, Any]) -> dict[str, Any]:
    """Rebuilds an alternative model that was tried, with its entries' types enforced."""
    return {
        "text": str(stored["text"]),
        "log_bayes_factor": float(stored["log_bayes_factor"]),
        "constants": {
            name: each | {"value": float(each["value"])}
            for name, each in stored["constants"].items()
        },
    }


def _verdict(stored: dict[str, Any]) -> Verdict:
    """Rebuilds a verdict, with its entries' types enforced."""
    level = LEVELS[LEVELS.index(stored["level"])]
    verdict = Verdict(stored, level=level, text=str(stored["text"]), **{"try": {**stored["try"]}})
    # Runs of earlier releases have neither.
    spot = stored.get("blind_spot")
    verdict["blind_spot"] = spot and Spot(size=float(spot["size"]), at=[*map(float, spot["at"])])
    verdict["findings"] = [Finding(e, kind=str(e["kind"])) for e in stored.get("findings", ())]
    return verdict


def _basis(
    stored: dict[str, Any], arrays: Any, domain: Domain, store: Store
) -> Space | Splines | Zones:
    """Rebuilds a basis. A mesh that equals the store's own is shared with it."""
    if "zones" in stored:
        return Zones.parse(stored["zones"], domain, stored["values"])
    if "intervals" in stored:
        return Splines(np.array(domain.lower), domain.sides, stored["intervals"], stored["degree"])
    points, cells = arrays[stored["points"]], arrays[stored["cells"]]
    usual = store.space(domain, stored["h"])
    if np.array_equal(usual.points, points) and np.array_equal(usual.cells, cells):
        return usual
    if cells.min() < 0 or cells.max() >= len(points):
        raise ValueError
    return Space(points, cells, stored["h"])
