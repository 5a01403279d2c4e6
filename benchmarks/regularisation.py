"""The rules for α against the best α, and the cost of a spectrum.

python -m benchmarks.regularisation [--seeds 3] [rules] [spectrum]
"""

import argparse
import statistics
from functools import partial

import numpy as np

import explorer
from benchmarks.accuracy import CELLS, medians
from benchmarks.common import print_machine, report, run, seconds
from explorer.pipeline.session import Session
from explorer.pipeline.studies.executors import Workers
from explorer.support.process import one_blas_thread
from explorer.tikhonov.classical_rules import RULES_FOR_ALPHA

POWERS = np.arange(2, -2.1, -0.25)  # of ten, around the automatic α


def errors_over_the_best(source, options):
    """For each step, every rule's error over the least among the rules and a grid of α."""
    session, ratios = Session(), []
    for weight, error in (("alpha1", "error_D"), ("alpha2", "error_sigma")):
        others = options | {"alpha1": "auto", "alpha2": 1.0}
        results = [run(session, source, **others | {weight: rule}) for rule in RULES_FOR_ALPHA]
        grid = results[0].parameters[weight] * 10**POWERS
        results += [run(session, source, **others | {weight: float(each)}) for each in grid]
        errors = np.array([getattr(each, error) for each in results])
        ratios += [*errors[: len(RULES_FOR_ALPHA)] / errors.min()]
    return ratios


def rules(seeds):
    cases = [(name, {"noise": noise}) for name, noise, _ in CELLS]
    with Workers() as workers:
        ratios = medians(workers, seeds, cases, errors_over_the_best)
    names = [f"{symbol}, {rule}" for symbol in "Dσ" for rule in RULES_FOR_ALPHA]
    for name, own in zip(names, ratios.T, strict=True):
        report(f"{name} ÷ the best: the median cell", np.median(own), note=f"worst {own.max():.2f}")


def first_table(result, of):
    return explorer.spectrum(result, of).table


def spectrum(seeds):
    """Each seed is a cold recovery of the opening example, whose true states are simulated once."""
    explorer.recover("bumps-2d")
    times = []
    for seed in range(1, 1 + 3 * seeds):
        cold = seconds(partial(explorer.recover, "bumps-2d", seed=seed))
        result = explorer.recover("bumps-2d", seed=seed)
        times.append((cold, *(seconds(partial(first_table, result, of)) for of in ("D", "sigma"))))
    cold, of_D, of_sigma = map(statistics.median, zip(*times, strict=True))
    for name, taken in (("D", of_D), ("σ", of_sigma)):
        note = f"{taken:.3f} s ÷ {cold:.3f} s"
        report(f"A first spectrum of {name} ÷ a cold recovery", taken / cold, most=5, note=note)


SECTIONS = {each.__name__: each for each in (rules, spectrum)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print_machine()
    one_blas_thread()
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments.seeds)
