"""Accuracy against the paper's tables and on random problems, with one set of defaults.

python -m benchmarks.accuracy [--seeds 9] [SECTION ...]
"""

import argparse
from dataclasses import replace

import numpy as np
from scipy.stats import binomtest

import explorer
from benchmarks.common import report
from explorer.fem.domains import Box
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.studies.executors import Workers

TIE = 0.01  # if a sign test's p is no smaller
CELLS = [
    (name, noise, errors)
    for name, example in EXAMPLES.items()
    if example.paper
    for noise, errors in example.paper.errors.items()
]


def measure(source, options):
    """e_D and e_σ; for the joint fit also each band's coverage and mean half-width ÷ RMS error."""
    result = explorer.recover(source, **options)
    figures, truth = [result.error_D, result.error_sigma], result.world.truth
    for name in ("D", "sigma") if "D_std" in result.fields else ():
        errors = truth.difference(name, result.fields[name])
        half_widths = 1.96 * truth.probe(result.fields[f"{name}_std"])
        figures += [np.mean(abs(errors) <= half_widths), half_widths.mean() / truth.norm(errors)]
    return figures


def run_all(workers, tasks, function=measure):
    found = dict(workers.completed(function, tasks))
    for outcome in found.values():
        if isinstance(outcome, BaseException):
            raise outcome
    return np.array([found[k] for k in range(len(tasks))])


def medians(workers, seeds, cases, function=measure):
    tasks = [
        (source, options | {"seed": seed}) for source, options in cases for seed in range(seeds)
    ]
    return np.median(run_all(workers, tasks, function).reshape(len(cases), seeds, -1), axis=1)


def report_bands(label, figures):
    for k, symbol in ((2, "D"), (4, "σ")):
        coverage, width = figures[:, k], figures[:, k + 1]
        note = f"{coverage.min():.2f} to {coverage.max():.2f}"
        report(f"{label}: mean coverage of {symbol}'s band", coverage.mean(), least=0.88, note=note)
        note = f"{width.min():.1f} to {width.max():.1f}"
        report(f"{label}: half-width ÷ RMS error, {symbol}", width.mean(), most=5, note=note)


def with_two_frames(source, options):
    """The joint fit on the two frames of each window from which the paper takes ∂u/∂t."""
    paper = explorer.recover(source, noise=options["noise"], seed=options["seed"], max_iterations=1)
    data, windows = paper.measurements, {}
    for name, each in zip(("first", "second"), data.observations, strict=True):
        frames = [np.abs(each.times - (each.end - paper.parameters["tau"])).argmin(), -1]
        windows[name] = replace(each, values=each.values[frames], times=each.times[frames])
    known = paper.problem.sigma.text
    result = explorer.recover(replace(data, **windows), method="joint", sigma_boundary=known)
    return [paper.world.truth.error(name, result.fields[name]) for name in ("D", "sigma")]


def outcomes(ratios):
    """For each column, by a sign test over the seeds: 1 if below the paper, -1 if above, else 0."""
    counts = (ratios[:, :2] < 1).sum(axis=0)
    return [np.sign(2 * k - len(ratios)) * (binomtest(k, len(ratios)).pvalue < TIE) for k in counts]


def against_the_paper(label, workers, seeds, cells, options, function=measure):
    """A cell that the first seeds leave open gets five times as many. Gives the medians."""
    print(f"{label}: joint ÷ the paper in e_D and e_σ, and the seeds")
    found, signs = [], []
    for name, noise, errors in cells:
        runs = np.empty((0, 6 if function is measure else 2))
        for more in (range(seeds), range(seeds, 5 * seeds)):
            tasks = [(name, options | {"noise": noise, "seed": seed}) for seed in more]
            runs = np.vstack([runs, run_all(workers, tasks, function)])
            runs[-len(more) :, :2] /= errors
            if all(outcomes(runs)):
                break
        found.append(np.median(runs, axis=0))
        signs.append(outcomes(runs))
        words = (("a tie", "better", "worse")[sign] for sign in signs[-1])
        said = "  ".join(f"{x:.2f} {word:6}" for x, word in zip(found[-1], words, strict=False))
        print(f"  {name:13} {noise:6g}  {said} {len(runs)}", flush=True)
    found, steady = np.array(found), np.array([EXAMPLES[cell[0]].problem.steady for cell in cells])
    print(f"{label}: better, a tie, worse:", [int(np.equal(signs, k).sum()) for k in (1, 0, -1)])
    for kind, rows in (("steady", steady), ("in time", ~steady)):
        if rows.any():
            report(f"{label}, {kind}: geometric mean", np.exp(np.log(found[rows, :2]).mean()))
    return found


def tables(workers, seeds):
    seeds, joint = max(seeds, 11), {"method": "joint"}  # fewer could decide nothing
    against_the_paper(
        "σ known on the boundary", workers, seeds, CELLS, joint | {"sigma_boundary": "exact"}
    )
    in_time = [cell for cell in CELLS if not EXAMPLES[cell[0]].problem.steady]
    against_the_paper("The same, with two frames", workers, seeds, in_time, {}, with_two_frames)
    report_bands("20 cells", against_the_paper("σ nowhere known", workers, seeds, CELLS, joint))


def to_convergence(source, options):
    result = explorer.recover(source, **options, max_iterations=400)
    return [result.error_D, result.steps[0].converged]


def papers_weight(workers, seeds):
    """Example 5.2 with the α1 = 1e-6·δ² that the paper states, for a third of the seeds."""
    for name, noise, (error_D, _) in (cell for cell in CELLS if cell[0] == "elliptic-2d"):
        options = {"noise": noise, "alpha1": 1e-6 * noise**2}
        tasks = [(name, options | {"seed": seed}) for seed in range(max(seeds // 3, 1))]
        errors, converged = run_all(workers, tasks, to_convergence).T
        note = f"{converged.sum():.0f} of {len(tasks)} converged"
        report(
            f"The paper's α1, δ = {noise:g}: e_D ÷ its table",
            np.median(errors) / error_D,
            note=note,
        )


def around_automatic(source, options):
    """e_D at the automatic α1, and at fixed ones a quarter of a decade apart."""
    automatic = explorer.recover(source, **options, alpha1="auto")
    centre = np.log10(
        explorer.recover(source, noise=options["noise"], alpha1="auto").parameters["alpha1"]
    )
    weights = 10 ** (centre + np.arange(-1.25, 1.3, 0.25))
    return [
        automatic.error_D,
        *(explorer.recover(source, **options, alpha1=a).error_D for a in weights),
    ]


def automatic(workers, seeds):
    errors = medians(workers, seeds, [(n, {"noise": d}) for n, d, _ in CELLS], around_automatic)
    ratios, best = errors[:, 0] / errors[:, 1:].min(axis=1), errors[:, 1:].argmin(axis=1)
    assert best.min() > 0 and best.max() < errors.shape[1] - 2, "the best α1 lies outside the grid"
    report(
        "auto ÷ best α1: worst of 20 cells",
        ratios.max(),
        most=1.5,
        note=f"median {np.median(ratios):.2f}",
    )


def edges(workers, seeds):
    for method in ("two-step", "joint"):
        cases = [
            ("inclusion-2d", {"method": method, "penalty": each}) for each in ("tv", "gradient")
        ]
        (tv, *_), (gradient, *_) = medians(workers, seeds, cases)
        report(
            f"Disc, {method}: e_D with tv ÷ with gradient",
            tv / gradient,
            most=0.8,
            note=f"{tv:.3f} ÷ {gradient:.3f}",
        )


def random_problem(number):
    """Smooth fields, a contrast in D from 2 to 30, and sources and g that vary."""
    generator, dimension = np.random.default_rng([2024, number]), 1 + number % 2
    axes = np.meshgrid(
        *[np.linspace(0, 1, 801 if dimension == 1 else 201)] * dimension, indexing="ij"
    )

    def smooth():
        waves = generator.normal(0, 4, (12, dimension))
        field = sum(
            generator.normal() * np.cos(np.tensordot(k, axes, 1) + generator.uniform(0, 7))
            for k in waves
        )
        return (field - field.min()) / np.ptp(field)

    contrast, level = np.exp(generator.uniform(np.log([2, 1]), np.log([30, 10])))
    return explorer.Problem(
        domain=Box.unit(dimension),
        D=contrast ** (smooth() - 0.5),
        sigma=level * (0.5 + smooth()),
        f1=0.5 + smooth(),
        f2=8 + 6 * smooth(),
        g=1 + smooth() / 2,
        name=f"random {number}",
    )


def measure_random(number, options):
    return measure(random_problem(number), options)


def random_fields(workers, seeds):
    numbers = np.arange(4 * seeds)
    for method in ("two-step", "joint"):
        figures = run_all(
            workers, [(k, {"method": method, "seed": int(k)}) for k in numbers], measure_random
        )
        for dimension in (1, 2):
            for column, name in enumerate(("e_D", "e_σ")):
                errors = figures[numbers % 2 == dimension - 1, column]
                report(
                    f"Random {dimension}-D, δ = 1e-3, {method}: {name}",
                    np.median(errors),
                    note=f"worst {errors.max():.3f}",
                )
    report_bands("Random problems", figures)


def scattered(workers, seeds):
    options = {"method": "joint", "points": 2000, "noise": 1e-3}
    ((error_D, error_sigma, *_),) = medians(workers, seeds, [("elliptic-2d", options)])
    report("2,000 scattered points: e_D", error_D, most=0.02)
    report("2,000 scattered points: e_σ", error_sigma, most=0.05)


def gains(workers, seeds):
    """Where the gain comes from: one change at a time."""
    auto = {"alpha1": "auto", "alpha2": "auto"}
    steps = {
        "two-step, the paper's rules": {},
        "two-step, auto": auto,
        "two-step, auto, curvature": auto | {"penalty": "curvature"},
        "joint, gradient": {"method": "joint", "penalty": "gradient"},
        "joint, curvature": {"method": "joint"},
    }
    cases = {
        f"{name}: {label}": (name, options | {"noise": 1e-3})
        for name in ("elliptic-2d", "parabolic-2d")
        for label, options in steps.items()
    }
    two_frames = replace(EXAMPLES["parabolic-2d"].problem, window=1 / 250)
    cases["parabolic-2d: joint, curvature, two frames"] = (
        two_frames,
        {"method": "joint", "noise": 1e-3},
    )
    for label, case in cases.items():
        ((error_D, error_sigma, *_),) = medians(workers, seeds, [case])
        print(f"{label:58} e_D {error_D:.4f}  e_σ {error_sigma:.4f}", flush=True)


SECTIONS = {
    each.__name__: each
    for each in (tables, papers_weight, automatic, edges, random_fields, scattered, gains)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with Workers(count=arguments.workers) as pool:
        for section in arguments.sections or SECTIONS:
            SECTIONS[section](pool, arguments.seeds)
