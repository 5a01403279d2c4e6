"""One recovery as one row of a study's table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.diagnostics import theorems
from explorer.errors import InputError, SolverError
from explorer.methods.recovery import finish
from explorer.pipeline.plan import Source
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.store import Simulated, Store
from explorer.pipeline.threads import one_blas_thread
from explorer.settings import EXTENSIBLE, OPTIONS, Settings

Row = dict[str, Any]
COLUMNS = (
    *OPTIONS,
    "automatic1",
    "automatic2",
    "error_D",
    "error_sigma",
    "constant_error_D",
    "constant_error_sigma",
    "interior_error_D",
    "interior_error_sigma",
    "weighted_error_D",
    "weighted_error_sigma",
    "bound_D",
    "bound_sigma",
    "residual1",
    "roughness1",
    "residual2",
    "roughness2",
    "positivity_holds",
    "beta",
    "iterations",
    "solves",
    "converged",
    "seconds",
    "failure",
)  # a survey adds rms, and each constant with its standard deviation; a region its parts

WORKER_STORE = Store()  # lets the runs in one process share their reference solutions


def run_case(source: Source, settings: Settings, own_code: Mapping[str, Any] | None = None) -> Row:
    """From a cold start, so that the row depends neither on the worker nor on earlier runs."""
    for name, entry in (own_code or {}).items():
        EXTENSIBLE[name].add(getattr(settings, name), entry)
    try:
        with one_blas_thread():
            session = Session(WORKER_STORE, WORKER_STORE, warm=False)
            return row_of(finish(session.run(source, settings)))
    except (InputError, SolverError) as error:
        return failed_row(settings, error)


def failed_row(settings: Settings, error: BaseException) -> Row:
    row: Row = dict.fromkeys(COLUMNS)
    given = {name: getattr(settings, name) for name in OPTIONS}
    given = {name: None if value == "auto" else value for name, value in given.items()}
    return row | given | {"converged": False, "failure": str(error) or type(error).__name__}


def row_of(result: Result) -> Row:
    settings, parameters, steps = result.settings, result.parameters, result.steps
    row: Row = dict.fromkeys(COLUMNS)
    row |= {name: parameters.get(name, getattr(settings, name)) for name in OPTIONS}
    row |= {
        "automatic1": settings.alpha1 == "auto",
        "automatic2": settings.alpha2 == "auto",
        "positivity_holds": result.positivity.holds,
        "beta": result.positivity.beta,
        "iterations": sum(step.iterations for step in steps),
        "solves": sum(step.iterates[-1].solves for step in steps),
        "converged": result.converged,
        "seconds": result.seconds,
    }
    for number, step in ((1, steps[0]), (2, steps[-1])):
        # The joint fit's misfit is in units of the noise that it finds, and so hardly varies.
        in_norm = float(np.sqrt(2 * step.iterates[-1].misfit))
        row[f"residual{number}"] = result.recovery.rms or in_norm
        if f"penalty{number}" in parameters:
            row[f"roughness{number}"] = float(np.sqrt(2 * parameters[f"penalty{number}"]))
    if result.survey is not None:
        row["rms"] = result.rms
        for name, each in result.constants.items():
            row |= {name: each.value, f"{name}_std": each.std}
    for part, figures in result.by_region.items():
        row |= {f"{name}_{part}": value for name, value in figures.items()}
    return row | _against_truth(result)


def _against_truth(result: Result) -> Row:
    world, parameters = result.world, result.parameters
    if world is None or not isinstance(result.data, Simulated):
        return {}
    row: Row = {
        "noise": result.data.noise,
        "error_D": result.error_D,
        "error_sigma": result.error_sigma,
    }
    for name in ("D", "sigma"):
        row[f"constant_error_{name}"] = result.constant_error(name)
        row[f"interior_error_{name}"] = world.truth.interior_error(name, result.fields[name])
    if world.problem.seeks("c"):
        row["error_c"] = result.error_c
    if not (proven := result.settings.method_used.proven):
        return row
    weighted = theorems.weighted_errors(result.fields, world.fields, world.positivity, world.truth)
    if weighted is not None:
        noise = result.data.noise
        in_time = theorems.source_error(noise, parameters.get("tau"), result.settings.order)
        epsilon = world.truth.norm(world.truth.difference("D", result.D))
        row["weighted_error_D"], row["weighted_error_sigma"] = weighted
        row["bound_D"] = theorems.diffusion_bound(
            parameters["h"], parameters["alpha1"], noise, in_time
        )
        if "sigma" in proven:
            row["bound_sigma"] = theorems.potential_bound(
                parameters["H"], parameters["alpha2"], noise, in_time, epsilon
            )
    return row
