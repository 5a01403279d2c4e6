"""The solver's speed, as ratios measured in one run on one thread.

python -m benchmarks.speed [--hippylib PYTHON] [--large]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

import explorer
from benchmarks.common import DATA, median_of, print_machine, report, run, seconds, started_run
from explorer.fem.solvers import factorized
from explorer.pipeline.session import Session
from explorer.pipeline.store import Store
from explorer.support.process import one_blas_thread

WEIGHTS = {"alpha1": 1e-8, "alpha2": 1e-6}
EXAMPLE = explorer.examples()["elliptic-2d"]


def crosscheck(cells):
    data = explorer.read_measurements(DATA / f"measurements-{cells}.csv", f1=1, f2=10)
    return data, WEIGHTS | {"h": 1 / cells, "H": 1 / cells}


def cold(source, options, count=9):
    """A new session builds its own meshes, factorisations and preconditioner."""
    return median_of(count, lambda: run(Session(), source, **options).seconds)


def values_of(result):
    return [result.fields[name](result.measurements.points) for name in ("D", "sigma")]


def distance(values, others):
    pairs = zip(values, others, strict=True)
    return max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs)


def forward_solve(cells):
    space = EXAMPLE.domain.mesh(1 / cells)
    matrix = space.pattern.matrix(space.stiffness_entries(EXAMPLE.D(space.centres)))
    factorized(matrix, space.interior, 2).solve(space.node_volumes)


def hippylib(python, cells):
    """Its seconds, and its fields."""
    with tempfile.TemporaryDirectory() as folder:
        script, out = Path(__file__).with_name("hippylib_baseline.py"), Path(folder, "fields.csv")
        command = [python, script, DATA / f"measurements-{cells}.csv", out]
        took = float(subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-1])
        return took, np.loadtxt(out, delimiter=",", skiprows=1)[:, 2:].T


def against_hippylib(python):
    for cells in (50, 100):
        data, options = crosscheck(cells)
        converged = values_of(run(Session(), data, **options, tolerance=1e-9))
        gap = distance(values_of(run(Session(), data, **options)), converged)
        report(f"{cells}²: distance from the converged fields", gap, most=0.005)
        usual = cold(data, options)
        one = median_of(9, lambda cells=cells: seconds(lambda: forward_solve(cells)))
        report(
            f"{cells}²: cold recovery ÷ one cold forward solve", usual / one, note=f"{usual:.3f} s"
        )
        if not python:
            continue
        their_gap = distance(hippylib(python, cells)[1], converged)
        assert their_gap < 1e-3, "hIPPYlib has found other fields"
        for tolerance in 10 ** -np.arange(3, 9, 0.5):  # the loosest that comes as close
            options["tolerance"] = float(tolerance)
            if (
                gap := distance(values_of(run(Session(), data, **options)), converged)
            ) <= their_gap:
                break
        # In turns, so that a busy moment hits both.
        times = [(cold(data, options, 5), hippylib(python, cells)[0]) for _ in range(7)]
        ours, theirs = np.median(times, axis=0)
        note = (
            f"{theirs:.2f} s ÷ {ours:.3f} s; {their_gap:.1e} and {gap:.1e} off, at {tolerance:.0e}"
        )
        report(f"{cells}²: hIPPYlib ÷ ours, at equal accuracy", theirs / ours, least=20, note=note)


def slider_moves():
    base = WEIGHTS | {"h": 1 / 50, "H": 1 / 50, "noise": 1e-3}
    moves = {
        "α1 × 2": ({"alpha1": 2e-8}, 1 / 3),
        "α1 ÷ 2": ({"alpha1": 5e-9}, 1 / 3),
        "δ + 20 %": ({"noise": 1.2e-3}, 1 / 3),
        "α2 × 2": ({"alpha2": 2e-6}, 0.1),
    }
    for label, (move, target) in moves.items():
        ratios = []
        for _ in range(9):
            session = Session()
            first, moved = (run(session, "elliptic-2d", **base | each) for each in ({}, move))
            ratios.append(moved.seconds / first.seconds)
        gap = distance(*map(values_of, (moved, run(Session(), "elliptic-2d", **base | move))))
        note = f"{1000 * moved.seconds:.0f} ms; {gap:.0e} from a cold start"
        report(f"{label}: time ÷ cold time", statistics.median(ratios), most=target, note=note)
    before = dict(session.memory.minimisations)
    run(session, "elliptic-2d", **base)
    extra = sum(session.memory.minimisations.values()) - sum(before.values())
    report("Back to earlier settings: minimisations", extra, most=0)


def other_ratios():
    data, options = crosscheck(50)
    fixed = cold(data, options)
    automatic = cold(data, options | {"alpha1": "auto", "alpha2": "auto"})
    report("auto α ÷ fixed α, 50²", automatic / fixed, most=4)

    def first_picture():
        work = started_run(Session(), data, **options | {"alpha1": 1e-12})
        return seconds(lambda: list(islice(work, 2)))  # the start, and one step from it

    report(
        "α1 = 1e-12: first picture ÷ a normal solve", median_of(5, first_picture) / fixed, most=1
    )
    far = run(Session(), data, **options | {"alpha1": 1e-12})
    note = f"{far.seconds:.1f} s, converged: {far.converged}"
    report("α1 = 1e-12: all its work ÷ a normal solve", far.seconds / fixed, note=note)

    def first_view(name):
        result = run(Session(own=Store(on_disk=False)), name)
        return result.history_rows, result.warnings, result.true_positivity

    steady, in_time = (
        median_of(3, lambda name=name: seconds(lambda: first_view(name)))
        for name in ("elliptic-2d", "parabolic-2d")
    )
    report(
        "Empty cache: parabolic-2d ÷ elliptic-2d", in_time / steady, most=3, note=f"{in_time:.2f} s"
    )


def on_grid(cells):
    """Data at the mesh's own nodes, so that they grow with it as the cross-check files do."""
    problem = replace(EXAMPLE, reference_h=1 / 400)
    world = Store().world(problem)
    points = EXAMPLE.domain.mesh(1 / cells).points
    exact = world.reference.space.interpolation(points) @ world.reference.solution.modes.T
    noisy = exact + 1e-3 * exact.max(axis=0) * np.random.default_rng(0).standard_normal(exact.shape)
    table = {"x": points[:, 0], "y": points[:, 1], "u1": noisy[:, 0], "u2": noisy[:, 1]}
    return table, WEIGHTS | {"h": 1 / cells, "H": 1 / cells}


def scaling():
    times, peaks = [], []
    for cells in (100, 316):
        table, options = on_grid(cells)
        data = explorer.read_measurements(table, f1=1, f2=10)
        times.append(cold(data, options, 3))
        tracemalloc.start()
        run(Session(), data, **options)
        traced = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := Path(folder) / "data.npz", **table)
            flags = ["--data", path, "--f1", 1, "--f2", 10]
            peaks.append((traced, command_cost(flags, options)[1]))
    report("316² ÷ 100²: time", times[1] / times[0], most=25, note=f"{times[1]:.1f} s")
    report("316² ÷ 100²: memory of the arrays", peaks[1][0] / peaks[0][0], most=12)
    report("316² ÷ 100²: memory of the process", peaks[1][1] / peaks[0][1], most=12)


def command_cost(flags, options):
    """Seconds and peak gigabytes of one `recover` command. The latter needs Linux."""
    flags = [*flags, *(word for name, value in options.items() for word in (f"--{name}", value))]
    code = (
        "import sys; from explorer.cli import main; assert main(sys.argv[1:]) == 0; "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", code, "recover", "--json", *map(str, flags)]
    )
    assert b'"converged": false' not in output
    return time.perf_counter() - started, int(output.split()[-1]) / 1e6


def large():
    for name, cells in (("elliptic-2d", 512), ("elliptic-3d", 48)):
        options = WEIGHTS | {"h": 1 / cells, "H": 1 / cells, "noise": 1e-3}
        took, peak = command_cost(["--example", name], options)
        report(f"{name} at 1/{cells}: GB, with making the data", peak, most=8, note=f"{took:.0f} s")
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for cells in (315, 999):
            table, path = on_grid(cells)[0], Path(folder) / "data.csv"
            rows = np.column_stack(list(table.values()))
            np.savetxt(path, rows, "%.9g", ",", header=",".join(table), comments="")
            flags = ["--data", path, "--f1", 1, "--f2", 10, "--out", Path(folder) / "out.csv"]
            costs.append(command_cost(flags, {}))
    report("A million rows: GB", costs[1][1], most=2)
    report(
        "A million rows ÷ 100,000: time",
        costs[1][0] / costs[0][0],
        most=12,
        note=f"{costs[1][0]:.1f} s",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hippylib", metavar="PYTHON", help="a Python that has hIPPYlib")
    parser.add_argument("--large", action="store_true", help="also 316², 512², 48³ and 10⁶ rows")
    arguments = parser.parse_args()
    print_machine()
    one_blas_thread()
    against_hippylib(arguments.hippylib)
    slider_moves()
    other_ratios()
    if arguments.large:
        scaling()
        large()
