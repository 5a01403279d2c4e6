"""The flattest state against the paper's step two, with α2 from the data for both.

python -m benchmarks.step_two [--seeds 25] [SECTION ...]

The choice of α2 was worked out on seeds and random problems from 100 up. None of those is used.
"""

import argparse
from dataclasses import replace

import numpy as np

import explorer
from benchmarks.accuracy import CELLS, medians, random_problem, run_all
from benchmarks.common import DATA, print_machine, report, run, seconds
from explorer.pipeline.session import Session
from explorer.pipeline.studies.executors import Workers
from explorer.support.process import one_blas_thread

STEPS = ("difference", "state")
RANDOM_PROBLEMS = 36


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def both_errors(source, options):
    """e_σ from the difference and from the state."""
    session = Session(warm=False)
    return [run(session, source, **options, step_two=k, alpha2="auto").error_sigma for k in STEPS]


def with_known_boundary(source, options):
    known = explorer.recover(source, **options, step_two="state", sigma_boundary="exact")
    return [*both_errors(source, options), known.error_sigma]


def cells(workers, seeds):
    cases = [(name, {"noise": noise}) for name, noise, _ in CELLS]
    difference, state, known = medians(workers, seeds, cases, with_known_boundary).T
    paper = np.array([errors[1] for _, _, errors in CELLS])
    print("e_σ in %: the paper's table, difference, state, state with σ known on the boundary")
    for (name, noise, _), *errors in zip(CELLS, paper, difference, state, known, strict=True):
        print(f"  {name:13} {noise:6g}", *(f"{100 * each:6.2f}" for each in errors))
    ratios = state / difference
    report("20 cells, state ÷ difference: geometric mean", geometric_mean(ratios), most=0.45)
    report("20 cells, state ÷ difference: the worst median", ratios.max(), most=1.1)
    report("σ known on the boundary: cells below the paper's", (known < paper).sum(), least=18)
    report("σ unknown there: cells below the paper's", (state < paper).sum())


def on_random_problem(number, options):
    """As `both_errors`, and for the state once more with g unknown."""
    problem, options = random_problem(number), options | {"seed": number}
    told = explorer.recover(problem, **options)
    untold = explorer.recover(
        replace(told.measurements, g=None), step_two="state", **options_of(told)
    )
    return [*both_errors(problem, options), told.world.truth.error("sigma", untold.sigma)]


def options_of(result):
    return {"penalty": result.settings.penalty} | {k: result.parameters[k] for k in ("h", "H")}


def random_fields(workers, seeds):
    for penalty in ("gradient", "curvature", "tv"):
        tasks = [(number, {"penalty": penalty}) for number in range(RANDOM_PROBLEMS)]
        difference, state, without_g = run_all(workers, tasks, on_random_problem).T
        ratios = state / difference
        report(
            f"Random problems, {penalty}: state ÷ difference",
            geometric_mean(ratios),
            most=0.45 if penalty == "gradient" else None,
            note=f"worst {ratios.max():.2f}; {(ratios > 1.1).sum()} over 1.1",
        )
        report("  with g unknown", geometric_mean(without_g / difference))
        for dimension in (1, 2):
            own = slice(dimension - 1, None, 2)
            note = f"against {np.median(difference[own]):.3f}; worst {state[own].max():.3f}"
            report(f"  {dimension}-D: median e_σ", np.median(state[own]), note=note)


def offer(source, options):
    """Whether the verdict offers the state, and e_σ with it over e_σ without."""
    source = source if isinstance(source, str) else random_problem(source)
    result = explorer.recover(source, **options)
    state = explorer.recover(source, **options, step_two="state")
    return ["step_two" in result.verdicts["sigma"]["try"], state.error_sigma / result.error_sigma]


def offers(workers, seeds):
    tasks = [(name, {"noise": noise}) for name, noise, _ in CELLS]
    tasks += [(number, {"seed": number}) for number in range(RANDOM_PROBLEMS)]
    is_offered, ratios = run_all(workers, tasks, offer).T
    offered = ratios[is_offered == 1]
    note = f"{len(offered)} offers in {len(tasks)} problems"
    report("Offered: e_σ after ÷ before, at worst", offered.max(), most=1, note=note)
    report("It halves e_σ: offered, %", 100 * is_offered[ratios < 0.5].mean())


def ratio_of_times(measure, repeats=9):
    """State ÷ difference, of medians. The two take turns, so that both meet the same load."""
    times = [[measure(step_two) for step_two in STEPS] for _ in range(repeats)]
    difference, state = np.median(times, axis=0)
    return state / difference


def time_of_a_recovery(source, options):
    def measure(step_two):
        return explorer.recover(source, **options, step_two=step_two, alpha2="auto").seconds

    return ratio_of_times(measure)


def speed(workers, seeds):
    groups = {
        "20 cells": [(name, {"noise": noise}) for name, noise, _ in CELLS],
        "Random problems": [(random_problem(number), {}) for number in range(8)],
        "3-D": [("elliptic-3d", {})],
        "A table, g unknown": [
            (explorer.read_measurements(DATA / f"measurements-{cells}.csv", f1=1, f2=10), {})
            for cells in (50, 100)
        ],
    }
    for label, cases in groups.items():
        ratios = [time_of_a_recovery(*case) for case in cases]
        note = f"worst {max(ratios):.2f}"
        report(f"{label}: time, state ÷ difference", geometric_mean(ratios), most=1.3, note=note)


def time_of_a_drag(example, slider):
    """Each step two with its own default α2, in a session that remembers, as in the app."""

    def measure(step_two):
        session = Session()
        first = run(session, example, step_two=step_two)
        fixed = {k: first.parameters[k] for k in ("alpha1", "alpha2", "h", "H")}
        start, others = (first.settings.noise, {}) if slider == "noise" else (fixed[slider], fixed)
        moves = [others | {slider: start * 1.3**k, "step_two": step_two} for k in range(1, 7)]
        return seconds(lambda: [run(session, example, **move) for move in moves])

    return ratio_of_times(measure, 5)


def sliders(workers, seeds):
    for example in ("bumps-2d", "elliptic-1d", "elliptic-2d"):
        for slider in ("noise", "alpha1", "alpha2"):
            report(
                f"{example}, {slider}: solves, state ÷ difference", time_of_a_drag(example, slider)
            )


SECTIONS = {each.__name__: each for each in (cells, random_fields, offers, speed, sliders)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--seeds", type=int, default=25)
    arguments = parser.parse_args()
    print_machine()
    with Workers() as pool, one_blas_thread():
        for section in arguments.sections or SECTIONS:
            SECTIONS[section](pool, arguments.seeds)
