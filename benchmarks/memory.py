"""Fits of media with memory: how often their intervals hold, and what they cost.

python -m benchmarks.memory [--count 200]

The readings come from Laplace transforms that are inverted by Talbot's method.
"""

import argparse
from dataclasses import replace
from time import process_time

import numpy as np

import explorer
from benchmarks.accuracy import run_all
from benchmarks.common import print_machine, report
from explorer.pipeline.studies.executors import Workers
from tests.helpers.closed_forms import slab_with_memory, well_with_memory

KINDS = (
    "a well with a store",
    "a well with a layer",
    "a slab with an order",
    "a slab with a store",
)


def drawn(seed, has_memory=True):
    """A survey that seeks all its constants, and their true values."""
    generator = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]

    def between(low, high):
        return float(np.exp(generator.uniform(np.log(low), np.log(high))))

    times = np.geomspace(1e-3, 3, 40)
    if "well" in kind:
        truth = {"D": between(50, 1000), "c": between(5e-5, 5e-4)}
        places = {"near": [between(10, 25), 0], "far": [between(40, 90), 0]}
        keys = {"domain": "plane", "c": "constant"}
        experiment = {"wells": [{"at": [0, 0], "rate": 600}]}
    else:
        truth = {"D": between(0.5, 5)}
        places = {"near": [0.2], "far": [0.7]}
        keys = {"domain": [0, 1]}
        experiment = {"initial": 0, "boundary": {"left": 1, "right": "no-flux"}}
    memory = {kind.split()[-1]: truth.get("c", 0.3) * between(3, 30), "delay": between(0.03, 0.5)}
    memory = {"order": generator.uniform(0.3, 0.9)} if "order" in kind else memory
    memory = memory if has_memory else {}
    closed_form = well_with_memory if "well" in kind else slab_with_memory
    given = truth | memory | ({"rate": 600} if "well" in kind else {})
    u = np.array([closed_form(each[0], times, **given) for each in places.values()])
    u += between(1e-3, 5e-3) * u.max() * generator.standard_normal(u.shape)
    experiment |= {"data": {"t": times, **dict(zip(places, u, strict=True))}, "sensors": places}
    survey = explorer.make_survey(**keys, D="constant", sigma=0, experiment=[experiment])
    truth |= {f"memory_{key}": each for key, each in memory.items()}
    return replace(survey, memory=dict.fromkeys(memory, "fit") or None), truth


def measured(seed, _):
    """Constants covered, constants, the error of D, whether it is good, and both fits' seconds."""
    seconds = []
    for has_memory in (False, False, True):  # the first fills the caches
        survey, truth = drawn(seed, has_memory)
        started = process_time()
        result = explorer.recover(survey)
        seconds.append(process_time() - started)
    intervals = {name: result.constants[name].interval for name in truth}
    covered = sum(low <= truth[name] <= high for name, (low, high) in intervals.items())
    error = abs(result.constants["D"].value / truth["D"] - 1)
    return covered, len(truth), error, result.verdicts["D"].level == "good", *seconds[1:]


def unstated(seed, _):
    """Fits without the memory: whether that is named first, D's error, and if it is good."""
    survey, truth = drawn(seed)
    result = explorer.recover(replace(survey, memory=None))
    is_named = any(each.suspect in ("store", "layer") for each in result.alternatives[:1])
    error = abs(result.constants["D"].value / truth["D"] - 1)
    return is_named, error, result.verdicts["D"].level == "good"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    count = parser.parse_args().count
    print_machine()
    with Workers() as workers:
        rows = run_all(workers, [(seed, {}) for seed in range(count)], measured)
        stores = [(k, {}) for k in range(count // 4) if "order" not in KINDS[k % len(KINDS)]]
        is_named, errors, are_good = run_all(workers, stores, unstated).T
    report(
        "Not stated: a store or a layer is named first", is_named.sum(), note=f"of {len(stores)}"
    )
    report("Not stated: called good, but over 10 % off", ((errors > 0.1) * are_good).sum(), most=0)
    for number, kind in enumerate((*KINDS, "all")):
        covered, constants, error, is_good, without, seconds = (
            rows if kind == "all" else rows[number :: len(KINDS)]
        ).T
        note = f"of {constants.sum():.0f}"
        report(
            f"{kind}: covered", covered.sum() / constants.sum(), least=0.92, most=0.98, note=note
        )
        report(
            f"{kind}: the largest error of D", error.max(), note=f"median {np.median(error):.2g}"
        )
        report(f"{kind}: called good, but over 10 % off", ((error > 0.1) * is_good).sum(), most=0)
        report(f"{kind}: time ÷ that without memory", np.median(seconds / without), most=3)
