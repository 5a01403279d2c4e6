"""Holds a change that should alter no result against the numbers from before it.

python -m benchmarks.guard record FILE [--real FOLDER]    # before the change
python -m benchmarks.guard compare FILE [--real FOLDER]   # after it, on the same machine

It covers every example, the measured surveys and each branch of the joint fit, and with
`guard_outputs.py` every test file, topic, lesson, command and export. `--only PATTERN` picks cases
by name. Rounding differs between processors and can tip a choice of knots, so the record is not
part of the project.
"""

import argparse
import json
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import explorer
from benchmarks import guard_outputs
from benchmarks.common import DATA, SAMPLES, report, run
from explorer.pipeline.session import Session
from explorer.support.process import one_blas_thread
from tests.helpers import finite_volumes, rough_problems

TOLERANCE = 1e-6  # of each figure's largest entry


def figures_of(result, with_verdicts=True):
    """Numbers and sentences by name."""
    figures = dict(result.parameters) | {"rms": result.rms, "warnings": " ".join(result.warnings)}
    for name, field in result.fields.items():
        figures[name] = field.weights[:: len(field.weights) // 200 + 1].tolist()
    for name, constant in result.constants.items():
        figures |= {f"{name}: {key}": constant[key] for key in ("value", "std")}
    for name, verdict in result.verdicts.items() if with_verdicts else ():
        figures[f"verdict on {name}"] = f"{verdict.level}: {verdict.text}"
        figures[f"estimate of {name}"] = verdict.estimate or 0.0
    figures["outliers"] = str([each.line or each.at for each in result.outliers])
    figures["converged"] = str(result.converged)
    return figures


def recovered(source, **options):
    source = source() if callable(source) else source
    return figures_of(explorer.recover(source, **options))


def rough(seed):
    return figures_of(rough_problems.case(seed).recover())


def dragged(example, noise, **options):
    """Warm starts, and the cold one that follows a long way."""
    session, figures = Session(), {}
    for factor in (1, 1.3, 1.7, 3):
        result = run(session, example, method="joint", noise=factor * noise, **options)
        figures |= {f"{factor}: {k}": v for k, v in figures_of(result, False).items()}
    return figures


def suggested(example, what):
    rows = explorer.suggest(explorer.recover(example), what).rows
    return {name: [row[name] for row in rows] for name in rows[0]}


def film():
    return explorer.make_survey(**finite_volumes.film(0, frames=5, side=24, count=48)[0])


def table(name, **keys):
    return partial(explorer.read_measurements, DATA / name, f1=1, f2=10, **keys)


def measured(path, **changes):
    return recovered(replace(explorer.load_survey(path), **changes))


def cases(real):
    found = {name: partial(recovered, name) for name in explorer.examples()}
    for name in ("elliptic-1d", "elliptic-2d", "parabolic-1d", "parabolic-2d", "inclusion-2d"):
        found[f"{name}, joint"] = partial(recovered, name, method="joint")
    joint = partial(partial, recovered, method="joint")
    found |= {
        "coupled": partial(recovered, "elliptic-1d", method="coupled", alpha1="auto"),
        "flattest state": partial(recovered, "bumps-2d", step_two="state"),
        "tv": joint("inclusion-2d", penalty="tv", points=3000),
        "σ known on the boundary": joint("elliptic-2d", sigma_boundary="exact"),
        "a coarse space": joint("bumps-2d", H=1 / 32, sigma_boundary="exact"),
        "given weights": joint("elliptic-1d", alpha1=1.0, alpha2=1.0, h=1 / 80, max_iterations=2),
        "σu with a known scale": partial(recovered, "photoacoustic-2d", sigma_boundary="exact"),
        "an outlier": joint(table("faults/slipped-decimal.csv")),
        "shared noise": joint(table("faults/blurred-noise.csv")),
        "a wrong g": joint(table("measurements-50.csv", g=1.02)),
        "a film": partial(recovered, film),
        "a drag in 1-D": partial(dragged, "elliptic-1d", 1e-3),
        "a drag in 2-D": partial(dragged, "bumps-2d", 5e-4),
        "a drag with wells": partial(dragged, "aquifer", 2e-3),
        "a drag with constants": partial(dragged, "heated-rod", 3e-3),
        "sensors": partial(suggested, "few-boreholes", "sensor"),
        "sources": partial(suggested, "few-boreholes", "source"),
        "sensors in time": partial(suggested, "heated-rod", "sensor"),
    }
    found |= {f"rough problem {seed}": partial(rough, seed) for seed in range(0, 20, 2)}
    paths = sorted(SAMPLES.glob("surveys/*.toml"))
    for name in (
        ("dalem", "fin", "lauswiesen", "soil", "aristoff-bangerth", "kaowool") if real else ()
    ):
        paths.append(real / f"{name}.toml")
    found |= {path.name: partial(measured, path) for path in paths}
    if real:
        found["lauswiesen, a field"] = partial(measured, real / "lauswiesen.toml", D="field")
        found["soil, with offsets"] = partial(measured, real / "soil.toml", D="field", offsets=True)
    return found | guard_outputs.cases()


def timed(case):
    started = time.process_time()
    with one_blas_thread():
        return {"figures": case(), "seconds": time.process_time() - started}


def gap(before, after):
    if isinstance(before, str) or np.shape(before) != np.shape(after):
        return 0.0 if before == after else np.inf
    return float(np.abs(np.subtract(after, before)).max() / max(np.abs(before).max(), 1e-300))


def difference(before, after):
    """Both values, from a little before the first place where they differ."""
    before, after = str(before), str(after)
    pairs = enumerate(zip(before, after, strict=False))
    first = max(next((k for k, (old, new) in pairs if old != new), 0) - 40, 0)
    return f"    was {before[first:][:160]!r}\n    is  {after[first:][:160]!r}"


def compare(before, after):
    """Whether all agree. A figure that is new does not count."""
    worst = 0.0
    before = {name: before[name] for name in after}
    for name, old in before.items():
        new = after[name]["figures"]
        gaps = {k: gap(v, new[k]) if k in new else np.inf for k, v in old["figures"].items()}
        differing = [key for key, size in gaps.items() if not size <= TOLERANCE]
        if differing:
            print(f"{name} differs by {max(gaps.values()):.2g}, in {', '.join(differing[:6])}")
            print(difference(old["figures"][differing[0]], new.get(differing[0])))
        worst = float(np.max([worst, *gaps.values()]))
    report(f"The largest relative difference in {len(before)} cases", worst, most=TOLERANCE)
    seconds = [sum(each[name]["seconds"] for name in before) for each in (after, before)]
    report("Processor time, after ÷ before; of two runs", seconds[0] / seconds[1])
    return worst <= TOLERANCE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("file", type=Path)
    parser.add_argument("--real", type=Path, help="the folder of the measured surveys")
    parser.add_argument("--only", default="", metavar="PATTERN", help="a regular expression")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    every = {k: v for k, v in cases(arguments.real).items() if re.search(arguments.only, k)}
    with ProcessPoolExecutor(arguments.workers) as pool:
        outcomes = dict(zip(every, pool.map(timed, every.values()), strict=True))
    if arguments.action == "record":
        arguments.file.write_text(json.dumps(outcomes))
    else:
        sys.exit(not compare(json.loads(arguments.file.read_text()), outcomes))
