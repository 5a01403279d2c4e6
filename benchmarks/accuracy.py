"""Accuracy against the paper's tables and on random problems, with one set of defaults.

python benchmarks/accuracy.py [--seeds 9] [SECTION ...]
"""

import argparse
from dataclasses import replace

import numpy as np
from common import report

import explorer
from explorer.fem.domains import Box
from explorer.studies.executors import Workers
from explorer.synthetic.examples import EXAMPLES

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


def tables(workers, seeds):
    paper = np.array([errors for _, _, errors in CELLS])
    known, unknown = (
        medians(
            workers,
            seeds,
            [(n, {"noise": d, "method": "joint", "sigma_boundary": b}) for n, d, _ in CELLS],
        )
        for b in ("exact", None)
    )
    with_boundary, without = known[:, :2] / paper, unknown[:, :2] / paper
    print("joint ÷ the paper: e_D and e_σ with σ known on the boundary, then with nothing known")
    for (name, noise, _), ratios in zip(CELLS, np.hstack([with_boundary, without]), strict=True):
        print(f"  {name:13} {noise:6g}  " + "  ".join(f"{each:.2f}" for each in ratios))
    report("Boundary known: cells beaten", (with_boundary < 1).sum(), least=40)
    report("Boundary known: geometric mean", np.exp(np.log(with_boundary).mean()), most=0.25)
    report("Nothing known: e_D cells beaten", (without[:, 0] < 1).sum(), least=20)
    report("Nothing known: e_σ cells beaten", (without[:, 1] < 1).sum(), least=14)
    report_bands("20 cells, nothing known", unknown)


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
    each.__name__: each for each in (tables, automatic, edges, random_fields, scattered, gains)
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
