"""How often 95 % intervals hold the truth, and whether draws spread as the bands say.

python -m benchmarks.predictions [--first 100] [--seeds 50]

The tests use seeds below 100.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import explorer
from benchmarks.common import report
from tests.helpers import exact_surveys


def outcome(kind, seed):
    scores, inside = exact_surveys.z_scores(kind(seed))
    return np.mean(np.abs(scores) < 1.96), np.mean(np.square(scores)), inside


def coverage(pool, seeds):
    """Each survey counts once, however many places it is asked for."""
    every = []
    for kind in exact_surveys.KINDS:
        shares, squares, inside = zip(*pool.map(outcome, [kind] * len(seeds), seeds), strict=True)
        note = f"RMS z-score {np.sqrt(np.mean(squares)):.2f}"
        if any(map(len, inside)):
            note += f"; constants {100 * np.mean(inside):.0f} %"
        report(f"{kind.__name__}: predictions covered, %", 100 * np.mean(shares), note=note)
        every += shares
    report(f"All {len(every)} surveys: covered, %", 100 * np.mean(every), least=92, most=98)


def spread(example):
    result = explorer.recover(example, method="joint")
    points = result.domain.mesh(1 / 23).centres
    draws = result.sample(1000)
    return {
        name: np.std([getattr(each, name)(points) for each in draws], axis=0)
        / result.fields[f"{name}_std"](points)
        for name in result.approximation.state.parameters.fields
    }


def draws(pool):
    examples = ("elliptic-1d", "bumps-2d", "inclusion-2d", "aquifer", "photoacoustic-2d")
    for example, found in zip(examples, pool.map(spread, examples), strict=True):
        for name, ratios in found.items():
            low, median, high = np.quantile(ratios, [0.05, 0.5, 0.95])
            note = f"nine in ten places: {low:.2f} to {high:.2f}"
            report(f"{example}, {name}: draws' deviation ÷ the band's", median, note=note)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=50, help="of each kind of survey")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as workers:
        coverage(workers, range(arguments.first, arguments.first + arguments.seeds))
        draws(workers)
