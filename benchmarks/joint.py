"""The joint fit's speed, as ratios measured in one run on one thread, with its errors.

python -m benchmarks.joint [SECTION ...]
"""

import argparse
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import explorer
from benchmarks.common import print_machine, report, run, seconds, started_run
from benchmarks.speed import WEIGHTS, cold, command_cost
from explorer.fem.fields.bumps import WithBumps
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import settings_for
from explorer.pipeline.session import Session
from explorer.support.process import one_blas_thread
from tests.helpers import finite_volumes, rough_problems
from tests.helpers.finite_volumes import pixels

TWO_STEP = WEIGHTS | {"h": 1 / 100, "H": 1 / 100}
PROBES = pixels(100)


def rough_map():
    cells = 10 ** rough_problems._pattern(np.random.default_rng(0), "rough", False)
    return replace(EXAMPLES["elliptic-2d"].problem, D=cells)


# A problem, its noise, the fit's settings, and the most that it may cost in two-step recoveries.
CASES = {
    "Example 5.2": (EXAMPLES["elliptic-2d"].problem, 1e-3, {}, 2),
    "Two bumps": (EXAMPLES["bumps-2d"].problem, 5e-4, {}, 2),
    "A disc": (EXAMPLES["inclusion-2d"].problem, 1e-3, {}, 8),
    "A disc, with tv": (EXAMPLES["inclusion-2d"].problem, 1e-3, {"penalty": "tv"}, 12),
    "A disc at δ = 1e-4": (EXAMPLES["inclusion-2d"].problem, 1e-4, {}, None),
    "A rough map at δ = 1e-4": (rough_map(), 1e-4, {}, None),
}


def table_of(problem, noise, side=101):
    """From finite volumes on 200² cells. g is 1 in all of the problems."""
    axis = np.linspace(0, 1, side)
    points = np.column_stack([np.tile(axis, side), axis.repeat(side)])
    sources, held = (problem.f1, problem.f2), rough_problems.ALL_SIDES
    states = rough_problems.states(problem.D, problem.sigma, sources, held, points)
    generator, table = np.random.default_rng(0), {"x": points[:, 0], "y": points[:, 1]}
    for name, state in zip(("u1", "u2"), states, strict=True):
        table[name] = 1 + state + noise * (1 + state).max() * generator.standard_normal(len(state))
    return table


def measured(problem, noise, side=101):
    return explorer.read_measurements(table_of(problem, noise, side), f1=problem.f1, f2=problem.f2)


def accuracy(result, problem):
    parts = [f"{result.D.weights.size + result.sigma.weights.size:,} weights"]
    for name in ("D", "sigma"):
        true, found = getattr(problem, name)(PROBES), result.fields[name](PROBES)
        band = 1.96 * result.fields[f"{name}_std"](PROBES)
        covered, width = np.mean(np.abs(found - true) < band), np.median(band / true)
        error = np.linalg.norm(found - true) / np.linalg.norm(true)
        parts.append(f"{name} {error:.2%} off, {covered:.0%} within ±{width:.1%}")
    return "; ".join(parts) + "; NOT CONVERGED" * (not result.converged)


def first_picture(data, options):
    """Seconds until there is something to draw of both D and σ."""
    session, seen = Session(), set()
    started = time.perf_counter()
    for each in started_run(session, data, **options):
        seen |= {k for k in ("D", "sigma") if each.preview or getattr(each.iterate, k, None)}
        if len(seen) == 2:
            break
    return time.perf_counter() - started


def fits():
    for label, (problem, noise, options, most) in CASES.items():
        data, ours, theirs = measured(problem, noise), [], []
        for _ in range(3 if most else 1):  # in turns, so that a busy moment hits both
            theirs.append(cold(data, TWO_STEP, 3))
            ours.append((result := run(Session(), data, method="joint", **options)).seconds)
        ours, theirs = statistics.median(ours), statistics.median(theirs)
        note = f"{ours:.2f} s ÷ {theirs:.2f} s; {accuracy(result, problem)}"
        report(f"{label} ÷ two-step", ours / theirs, most=most, note=note)
    data = measured(*CASES["A disc"][:2])
    ours, theirs = (
        statistics.median(first_picture(data, each) for _ in range(7))
        for each in ({"method": "joint"}, TWO_STEP)
    )
    report("Its first picture ÷ two-step's", ours / theirs, most=1, note=f"{ours:.3f} s")


def moves():
    bumpy = replace(EXAMPLES["bumps-2d"].problem, **EXAMPLES["bumps-2d"].bumps)
    first, *others = bumpy.D.bumps
    moved = replace(first, centre=(first.centre[0] + 0.02, first.centre[1]))
    cases = {
        "A bump moves by 0.02": (
            bumpy,
            replace(bumpy, D=WithBumps(bumpy.D.base, (moved, *others))),
            1,
        )
    }
    for name in ("elliptic-2d", "bumps-2d", "inclusion-2d", "aquifer", "heated-rod"):
        cases[f"δ × 1.26 in {name}"] = name, name, 1.26
    for label, (before, after, factor) in cases.items():
        options = {"method": "joint", "noise": factor * settings_for(before, {}).noise}
        ratios = []
        for _ in range(3):
            run(session := Session(), before, method="joint")
            warm, fresh = run(session, after, **options), run(Session(), after, **options)
            ratios.append(warm.seconds / fresh.seconds)
        note = f"{warm.seconds:.3f} s; e_D {warm.error_D:.3%}, and cold {fresh.error_D:.3%}"
        report(f"{label} ÷ cold", statistics.median(ratios), most=1 / 3, note=note)


def weights():
    """Both fields have the knots that H asks for."""
    problem, costs = rough_map(), []
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "data.npz"), **table_of(problem, 1e-4))
        for knots in (29, 98):
            flags = ["--data", path, "--f1", 1, "--f2", 10, "--out", Path(folder, "fit.run")]
            peak = command_cost(flags, {"method": "joint", "H": 1 / knots})[1]
            costs.append((result := explorer.load_run(Path(folder, "fit.run"))).seconds)
            note = f"{result.seconds:.1f} s; {accuracy(result, problem)}"
            report(f"H = 1/{knots}: GB of the whole command", peak, most=4, note=note)
    report("Ten times the weights: time", costs[1] / costs[0], most=25)


def swapped_pair():
    """As a survey, since the pair's reader would refuse it."""
    table = table_of(*CASES["Example 5.2"][:2])
    places = {axis: table[axis] for axis in "xy"}
    experiments = [
        {"data": places | {"u": table[name]}, "f": f, "boundary": 1}
        for name, f in (("u2", 1), ("u1", 10))
    ]
    return explorer.make_survey(domain=[0, 1, 0, 1], experiment=experiments)


def film(**keys):
    return explorer.make_survey(**finite_volumes.film(0)[0] | keys)


def bleached_spot():
    """It fades by diffusion alone, from a start that must be measured."""
    t, y, x = np.mgrid[:20, :48, :64]
    variance = 30 + 2 * 1.5 * t
    u = 100 - 60 * 30 / variance * np.exp(-((x - 30) ** 2 + (y - 22) ** 2) / (2 * variance))
    u += np.random.default_rng(0).normal(0, 0.5, u.shape)
    data = {"x": x.ravel(), "y": y.ravel(), "t": t.ravel(), "u": u.ravel()}
    experiment = {"data": data, "boundary": "no-flux"}
    return explorer.make_survey(
        D="constant", sigma="constant", ambient="fit", experiment=experiment
    )


def tail():
    """Each awkward fit with its verdict, against an easy one of the same size."""
    smooth = CASES["Two bumps"][0]
    faint = replace(smooth, sigma="20*exp(-60*((x - 0.6)^2 + (y - 0.6)^2))")
    fine = {"method": "joint", "H": 1 / 40}
    joint = {"method": "joint"}
    for label, awkward, easy, options in (
        ("σ near 0 at H = 1/40", measured(faint, 1e-3), measured(smooth, 1e-3), fine),
        ("A swapped pair", swapped_pair(), measured(*CASES["Example 5.2"][:2]), joint),
        ("A film with a wrongly constant σ", film(sigma="constant"), film(), {}),
        ("A bleached spot", bleached_spot(), film(), {}),
    ):
        ours, theirs = (
            seconds(lambda: explorer.recover(each, **options).verdicts)  # noqa: B023
            for each in (awkward, easy)
        )
        report(
            f"{label} ÷ an easy one", ours / theirs, most=10, note=f"{ours:.1f} s ÷ {theirs:.1f} s"
        )


SECTIONS = {each.__name__: each for each in (fits, moves, weights, tail)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    print_machine()
    one_blas_thread()
    for section in parser.parse_args().sections or SECTIONS:
        SECTIONS[section]()
