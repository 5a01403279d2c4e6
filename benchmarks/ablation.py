"""Whether the joint fit and its verdicts need their tuned numbers: it does without each in turn.

python -m benchmarks.ablation [NAME ...] [--real FOLDER] [--only PATTERN] [--journal FILE]

A number stays if without it errors grow, bands cover less, verdicts get worse, or fits fail or
take more solves. A case that takes five times as long counts as failed. That needs Unix. All seeds
are even, so the odd ones of the other benchmarks play no part in it. The whole takes over an hour,
and `--only` picks cases by their labels, such as "rough 12".
"""

import argparse
import cProfile
import re
import signal
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import explorer
from benchmarks.common import DATA, journalled, print_machine, run
from explorer.joint import thresholds as of_the_fit
from explorer.pipeline.session import Session
from explorer.support.process import one_blas_thread
from explorer.verdicts import thresholds as of_verdicts
from tests.helpers import flawed_surveys, planted_objects, rough_problems
from tests.helpers.finite_volumes import pixels, relative_error
from tests.joint.test_open_problems import dark
from tests.verdicts import test_verdicts as plates

NEVER = 1e30

# The value at which a rule does nothing, or at which it needs no number of its own.
WITHOUT = {
    "VARIATION": 1,
    "GUESS_WEIGHT": 1,
    "TILT": 3.0,
    "MEAN_SPREAD": float(np.log(1e3)),
    "BOUNDARY_VARIATION": 0.3,
    "SPLINE_INSIDE": 0,
    "STRONG_PATTERN": NEVER,
    "FAINT_SHARE": 1e-7,
    "NEGLIGIBLE_STEP": 0,
    "SMALL_STEP": 1,
    "LONGEST_EXACT_STEP": 0,
    "NEARLY_LINEAR": 1,
    "LARGEST_LOG_STEP": 30,
    "SETTLED_RATIO": 1,
    "LARGEST_PROMISED_GAIN": NEVER,
    "SENSORS_PER_BIN": {6: {1: 200, 2: 60, 3: 20}},
    "SLOW_PROGRESS": 1,
    "FEWEST_SENSORS": 0,
    "MARGIN_ON_SHARED_NOISE": 1,
    "FIRST_KNOTS": {1: (2, 2), 2: (2, 2), 3: (2, 2)},
    "CROWDED": 1,
    "READINGS_PER_UNIT_FOR_TV": 2,
    "CELLS_PER_KNOT": {1: 2.0, 2: 2.0, 3: 1.6},
    "MESH_ERROR_PER_FREEDOM": NEVER,
    "TINY_MESH_ERROR": 0,
    "WARM_NOISE_FACTOR": NEVER,
    "LOOSE_SCALE": 0,
    "ODDS_OF_A_FLAW": 1,
    "NONLINEARITY": 0,
    "FREEDOM_OF_A_PATTERN": 0,
    "BAND_MARGIN": 1,
    "NOTABLE_SHARE": NEVER,
    "LARGE_SHARE": NEVER,
    "CONFOUNDED_RATIO": 0,
    "FAR_FROM_SENSORS": NEVER,
    "FAR_IN_SPACINGS": 0,
    "HOLLOW_SHARE": 0,
    "TRIED_SIGMA": 1,
    "FAR": 3.0,
    "LOCAL_CAUTION": 1,
}


@contextmanager
def without(names):
    """Also in the modules that have imported those numbers by name."""
    modules = [each for key, each in sys.modules.items() if key.startswith("explorer.")]
    with ExitStack() as stack:
        for name in names:
            usual = (vars(of_the_fit) | vars(of_verdicts))[name]
            for module in (each for each in modules if vars(each).get(name) is usual):
                stack.enter_context(patch.object(module, name, WITHOUT[name]))
        yield


def scores(result, errors=None, covered=()):
    """`errors` are by coefficient. Without a truth, the residuals stand in for them."""
    verdicts = result.verdicts
    known = {name: float(each) for name, each in (errors or {}).items() if each is not None}
    judged = [(verdicts[name].level, each) for name, each in known.items() if name in verdicts]
    return {
        "errors": [*known.values()] or [result.rms],
        "covered": [float(each) for each in covered],
        "solves": sum(step.iterates[-1].solves for step in result.steps),
        "failed": not result.converged,
        "wrongly good": sum(level == "good" and error > 0.1 for level, error in judged),
        "wrongly doubted": sum(level != "good" and error < 0.03 for level, error in judged),
        "levels": [each.level for each in verdicts.values()],
        "findings": [finding["kind"] for each in verdicts.values() for finding in each.findings],
        "warnings": len(result.warnings),
        "outliers": len(result.outliers),
    }


def example(name, factors=(1,), **options):
    """Several factors on the noise make a drag, in which each fit starts from the last."""
    session, solves = Session(), 0
    for factor in factors:
        noise = {"noise": factor * options["noise"]} if "noise" in options else {}
        result = run(session, name, method="joint", **(options | noise))
        solves += result.steps[-1].iterates[-1].solves
    return scores(result, {"D": result.error_D, "sigma": result.error_sigma}) | {"solves": solves}


def rough(seed):
    case = replace(made(rough_problems.case, seed), method="joint", alpha_factor=1)
    result = case.recover()
    errors = {name: case.error(result, name) for name in ("D", "sigma")}
    return scores(result, errors, [case.coverage(result, name) for name in errors])


def smooth(seed):
    case = made(planted_objects.smooth_map, seed)
    result = case.recover()
    return scores(result, {name: case.error(result, name) for name in result.verdicts})


def constants(seed):
    case = made(flawed_surveys.case, seed)
    result = run(Session(), case.survey)
    found = {name: (result.constants[name], true) for name, true in case.truth.items()}
    # Half a per cent keeps two errors that are both tiny from making a large ratio.
    errors = {name: np.hypot(each.value / true - 1, 0.005) for name, (each, true) in found.items()}
    covered = [each.interval[0] <= true <= each.interval[1] for each, true in found.values()]
    return scores(result, errors, covered)


def plate(ambient=0.0, g=1.0, gap=0.0):
    """A pair that may lie far from zero, or have no sensor within `gap` of a corner."""
    points = pixels(30)[np.hypot(*(pixels(30) - 1).T) > gap]
    truth = plates.smooth_D, plates.constant(6)
    table = plates.plate(*truth, plates.SOURCES, points, ambient=ambient, g=g)
    result = plates.recover_plate(table, g=g)
    return scores(result, {"D": relative_error(result.D, plates.smooth_D)})


def dark_boundary():
    result = run(Session(), dark())
    return scores(result, {"D": result.error_D, "sigma": result.error_sigma})


def measured(path, **changes):
    if path.suffix == ".csv":
        return scores(run(Session(), explorer.read_measurements(path, f1=1, f2=10, **changes)))
    return scores(run(Session(), replace(explorer.load_survey(path), **changes)))


@cache
def made(maker, seed):
    return maker(seed)


def cases(real):
    """The kinds take turns, so that a run that is cut short has some of each."""
    examples = [partial(example, name) for name in explorer.examples() if "3d" not in name]
    examples += [partial(example, name, noise=0) for name in ("elliptic-1d", "heated-rod")]
    examples += [partial(example, e, (1, 1.4, 2, 6), noise=1e-3) for e in ("bumps-2d", "aquifer")]
    examples += [partial(example, "bumps-2d", H=1 / 32)]
    examples += [partial(plate, 20, 21), partial(plate, gap=0.6), partial(dark_boundary)]
    examples += [partial(example, "inclusion-2d", penalty="tv", points=3000)]
    tables = ("blurred-noise.csv", "slipped-decimal.csv", "one-experiment-twice.csv")
    files = [partial(measured, DATA / "faults" / name) for name in tables]
    files += [partial(measured, DATA / "faults" / "clean.csv", g=1.02)]
    paths = [*DATA.glob("fits/*.toml"), *DATA.glob("fitting/*/survey.toml")]
    files += [partial(measured, each) for each in sorted(paths) if "anisotropy" not in str(each)]
    for name in ("dalem", "fin", "dawsonville", "soil", "niger-no-barrier-thinned") if real else ():
        files.append(partial(measured, real / f"{name}.toml"))
    for name in ("lauswiesen", "soil") if real else ():
        files.append(partial(measured, real / f"{name}.toml", D="field"))
    kinds = [
        examples,
        files,
        [partial(rough, seed) for seed in range(0, 60, 2)],
        [partial(smooth, seed) for seed in range(0, 18, 2)],
        [partial(constants, seed) for seed in range(0, 120, 2)],
    ]
    placed = [((k + 0.5) / len(kind), each) for kind in kinds for k, each in enumerate(kind)]
    return [case for _, case in sorted(placed, key=lambda each: each[0])]


def label(case):
    parts = [case.func.__name__, *case.args, *case.keywords.items()]
    return " ".join("/".join(e.parts[-2:]) if isinstance(e, Path) else str(e) for e in parts)


def attempt(case, patience):
    """Its scores, or None if it fails or takes over so many seconds of the processor."""

    def give_up(*_):
        raise TimeoutError

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, patience)
    try:
        return case()
    except (explorer.InputError, explorer.SolverError, ArithmeticError, ValueError, TimeoutError):
        return None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def outcome(number, real, groups, longest):
    """With every number, and without each group that the code of this case names."""
    case = cases(real)[number]
    row = {"seed": number, "label": label(case)}
    with one_blas_thread():
        row["usual"] = attempt(case, 2 * longest + 2)  # it also makes the data
        started = time.process_time()
        row["usual"] = row["usual"] and attempt(case, longest)
        if not row["usual"]:
            return row
        patience = 5 * (time.process_time() - started) + 1
        with cProfile.Profile() as profile:
            attempt(case, 0)
        run_code = [each.code for each in profile.getstats()]
        named = {name for code in run_code for name in getattr(code, "co_names", ())}
        for group in groups:
            with without(names := group.split("+")):
                row[group] = attempt(case, patience) if named & {*names} else row["usual"]
    return row


def summarize(group, rows):
    pairs = [(row["usual"], row[group]) for row in rows if row[group]]

    if not pairs:
        print(f"{group[:30]:30} fails in every case")
        return

    def gained(key):
        return sum(other[key] - usual[key] for usual, other in pairs)

    def changed(key):
        return sum(other[key] != usual[key] for usual, other in pairs)

    errors = np.concatenate([np.divide(other["errors"], usual["errors"]) for usual, other in pairs])
    covered = np.concatenate([np.subtract(b["covered"], a["covered"]) for a, b in pairs])
    coverage = covered.sum() / max(len(covered), 1)
    solves = [other["solves"] / usual["solves"] for usual, other in pairs]
    print(
        f"{group[:30]:30} {np.exp(np.log(errors).mean()):6.3f} {errors.max():6.2f} "
        f"{100 * coverage:+7.1f} {np.exp(np.log(solves).mean()):6.2f} {max(solves):6.2f} "
        f"{len(rows) - len(pairs) + gained('failed'):+6} {gained('wrongly good'):+5} "
        f"{gained('wrongly doubted'):+7} {changed('levels'):6} {changed('findings'):8} "
        f"{gained('warnings'):+8} {gained('outliers'):+8}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=[*WITHOUT], metavar="NAME[+NAME...]")
    parser.add_argument("--real", type=Path, help="the folder of the measured surveys")
    parser.add_argument("--journal", type=Path, help="keeps each outcome, and resumes from them")
    parser.add_argument("--longest", type=float, default=60, help="seconds; slower cases go")
    parser.add_argument("--only", default="", metavar="PATTERN", help="of the cases' labels")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    print_machine()
    labels = map(label, cases(arguments.real))
    numbers = [k for k, each in enumerate(labels) if re.search(arguments.only, each)]
    trial = partial(
        outcome, real=arguments.real, groups=arguments.groups, longest=arguments.longest
    )
    rows = journalled(trial, numbers, arguments.journal, arguments.workers)
    rows = [row for row in rows if row["usual"]]
    print(f"Without the number, over {len(rows)} cases. Errors and solves are ratios, coverage is")
    print("in points, levels and findings count the cases that changed, and the rest are gains.")
    print(
        f"{'':30}  error  worst covered solves  worst failed  good doubted levels findings "
        "warnings outliers"
    )
    for group in arguments.groups:
        summarize(group, rows)
