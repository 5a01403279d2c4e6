"""Whether the joint fit needs its tuned rules: it switches each off in turn.

python -m benchmarks.ablation [NAME ...] [--real FOLDER]

A rule stays if without it errors grow, bands cover less, or fits fail or take more solves.
A fit that takes ten times as long counts as failed. That needs Unix.
"""

import argparse
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import explorer
from benchmarks.common import DATA, print_machine, run
from explorer.joint import thresholds
from explorer.pipeline.session import Session
from explorer.support.process import one_blas_thread
from tests.helpers import exact_surveys, rough_problems

# The value at which a rule does nothing, or equals a simpler one.
OFF = {
    "TILT": 1e3,
    "BOUNDARY_VARIATION": thresholds.VARIATION,
    "SMALL_SHARE": 0,
    "LONGEST_EXACT_STEP": 0,
    "HARMLESS_STALL": 1,
    "LARGEST_LOG_STEP": 30,
    "LARGEST_PROMISED_GAIN": 1e30,
    "EXACT_DATA": 0,
    "SIGNIFICANT": thresholds.BEYOND_CHANCE,
    "SETTLED_INFLATION": np.inf,
    "UNSEEN_SHARED_NOISE": 1,
    "ROOM_FOR_SHARED_NOISE": 1,
    "WORTHWHILE_EVIDENCE": 0,
    "CHECKED_CELLS_PER_KNOT": np.inf,
    "ROUGH_GRADING": thresholds.GRADING,
    "MESH_ERROR_PER_FREEDOM": 1e30,
    "MESH_SHARE_OF_NOISE": 1,
    "TINY_MESH_ERROR": 0,
    "ROOM_IN_COARSE_SPACES": (2.0, 1.0),
    "PROBE_ACCURACY": thresholds.STEP_ACCURACY,
    "WARM_ALPHA_FACTOR": np.inf,
    "LOOSE_SCALE": 0,
    "TEMPERING": 1,
    "LEFT_OF_LAST_CHANGE": 0,
}


def scores(result, errors, coverages=()):
    solves = sum(step.iterates[-1].solves for step in result.steps)
    return errors, coverages, solves, result.converged, len(result.warnings)


def example(name, **options):
    result = explorer.recover(name, method="joint", **options)
    return scores(result, [e for e in (result.error_D, result.error_sigma) if e is not None])


def dragged(name, noise):
    session = Session()
    results = [run(session, name, method="joint", noise=k * noise) for k in (1, 1.4, 2, 0.7)]
    errors, _, solves, converged, warnings = zip(
        *(scores(e, e.error_D) for e in results), strict=True
    )
    return errors, (), sum(solves), all(converged), sum(warnings)


rough_case = cache(rough_problems.case)


def rough(seed):
    case = replace(rough_case(seed), method="joint", alpha_factor=1)
    result = case.recover()
    both = ("D", "sigma")
    return scores(
        result, *([each(result, k) for k in both] for each in (case.error, case.coverage))
    )


@cache
def exact_case(kind, seed):
    return kind(seed)


def exact(kind, seed):
    case = exact_case(kind, seed)
    result = explorer.recover(case.survey)
    found = [(result.constants[name], true) for name, true in case.constants.items()]
    errors = [np.hypot(each.value / true - 1, each.std / true) for each, true in found]
    return scores(result, errors, [e.interval[0] <= true <= e.interval[1] for e, true in found])


def measured(load, **changes):
    result = explorer.recover(replace(load(), **changes), method="joint")
    return scores(result, [result.rms])


def cases(real):
    found = [partial(example, name) for name in explorer.examples() if "3d" not in name]
    found += [partial(example, name, noise=0) for name in ("elliptic-1d", "heated-rod")]
    found += [partial(example, "bumps-2d", H=1 / 32), partial(example, "bumps-2d", noise=1e-4)]
    found += [partial(dragged, "elliptic-1d", 1e-3), partial(dragged, "aquifer", 2e-3)]
    found += [partial(rough, seed) for seed in range(0, 40, 2)]
    found += [partial(exact, kind, seed) for kind in exact_surveys.KINDS[:4] for seed in range(3)]
    blurred = partial(explorer.read_measurements, DATA / "faults/blurred-noise.csv", f1=1, f2=10)
    found.append(partial(measured, blurred))
    for name in ("dalem", "fin", "lauswiesen", "soil") if real else ():
        load = partial(explorer.load_survey, real / f"{name}.toml")
        found += [partial(measured, load), partial(measured, load, D="field")]
    return found


def outcomes(case, names):
    """With every rule, and without each."""
    found = {}
    signal.signal(signal.SIGALRM, _give_up)
    patience = 0  # none, with every rule
    for name in (None, *names):
        started = time.perf_counter()
        changes = {name: OFF[name]} if name else {}
        with one_blas_thread(), patch.dict(vars(thresholds), changes):
            signal.alarm(patience)
            try:
                found[name] = case()
            except (explorer.InputError, explorer.SolverError, TimeoutError):
                found[name] = None
            signal.alarm(0)
        patience = patience or round(10 * (time.perf_counter() - started)) + 3
    return found


def _give_up(*_):
    raise TimeoutError


def summarize(name, every):
    pairs = [(each[None], each[name]) for each in every if each[None] and each[name]]
    failures = sum(bool(each[None]) for each in every) - len(pairs)
    failures += sum(usual[3] and not off[3] for usual, off in pairs)
    ratios = np.concatenate([np.divide(off[0], usual[0]) for usual, off in pairs])
    coverage = np.concatenate([np.subtract(off[1], usual[1], dtype=float) for usual, off in pairs])
    solves = [off[2] / usual[2] for usual, off in pairs]
    warnings = sum(off[4] - usual[4] for usual, off in pairs)
    print(
        f"{name:24} {np.exp(np.log(ratios).mean()):6.3f} {ratios.max():6.2f} "
        f"{100 * coverage.mean():+8.1f} {100 * coverage.min():+6.0f} "
        f"{np.exp(np.log(solves).mean()):7.2f} {max(solves):6.2f} {failures:8} {warnings:+9}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(OFF), metavar="NAME")
    parser.add_argument("--real", type=Path, help="the folder of the measured surveys")
    arguments = parser.parse_args()
    print_machine()
    with ProcessPoolExecutor() as pool:
        every = list(pool.map(partial(outcomes, names=arguments.names), cases(arguments.real)))
    print(f"Without the rule, over {len(every)} cases; errors and solves as ratios")
    print(f"{'':24}  error  worst coverage  worst  solves  worst failures  warnings")
    for name in arguments.names:
        summarize(name, every)
