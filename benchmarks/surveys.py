"""Surveys: measured data against their references, fields against another solver, and speed.

python -m benchmarks.surveys [--real FOLDER] [--ttim PYTHON] [--seeds 9] [SECTION ...]
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

import explorer
from benchmarks.common import print_machine, report, seconds
from benchmarks.speed import cold, command_cost, crosscheck
from explorer.readers.surveys import survey_to_toml
from explorer.support.process import one_blas_thread
from tests.helpers import finite_volumes, real_surveys

FIELDS = {
    "Nine wells": (finite_volumes.aquifer, {"D": 0.025}),
    "Film": (finite_volumes.film, {"D": 0.025, "sigma": 0.04}),
}


def real(arguments):
    if arguments.real is None:
        print("Measured surveys: skipped. Name their folder with --real.")
        return
    for name in real_surveys.NAMES:
        for each in real_surveys.figures(arguments.real, name):
            label = f"{name}: {each.label}"
            report(label, each.value, least=each.least, most=each.most, note=each.note)


def fields(arguments):
    for label, (make, bounds) in FIELDS.items():
        errors = {name: [] for name in bounds}
        for seed in range(arguments.seeds):
            keys, truth = make(seed)
            result = explorer.recover(explorer.make_survey(**keys))
            for name, own in errors.items():
                own.append(finite_volumes.relative_error(result.fields[name], truth[name]))
        for name, own in errors.items():
            note = f"median {statistics.median(own):.4f}, best {min(own):.4f}"
            report(f"{label}: worst error of {name}", max(own), most=bounds[name], note=note)


def zones(arguments):
    for make in (finite_volumes.layered_soil, finite_volumes.zoned_aquifer):
        errors = []
        inside = []
        for seed in range(100, 100 + 5 * arguments.seeds):  # the tests use lower ones
            keys, truth = make(seed)
            found = explorer.recover(explorer.make_survey(**keys)).constants
            for name, true in truth.items():
                errors.append(abs(found[name].value / true - 1))
                inside.append(found[name].interval[0] <= true <= found[name].interval[1])
        note = f"median {statistics.median(errors):.4f}; covered {sum(inside)} of {len(inside)}"
        report(f"{make.__name__}: worst error of a constant", max(errors), most=0.02, note=note)


def survey_of(make, **keys):
    return explorer.make_survey(**make(0, **keys)[0])


def ratio(survey, other, count=5):
    """Of cold times, taken in turns so that a busy moment hits both. Also the first time."""
    pairs = [(cold(survey, {}, 1), cold(*other, 3)) for _ in range(count)]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    return ours / theirs, f"{ours:.2f} s ÷ {theirs:.3f} s"


def speed(arguments):
    cases = {"Rod with 50,000 readings": (survey_of(finite_volumes.logged_rod), 10)}
    if arguments.real is not None:
        cases["Dalem"] = explorer.load_survey(arguments.real / "dalem.toml"), 10
    cases |= {label: (survey_of(make), 100) for label, (make, _) in FIELDS.items()}
    for label, (survey, most) in cases.items():
        value, note = ratio(survey, crosscheck(50))
        report(f"{label} ÷ cold two-step on 50²", value, most=most, note=note)
    for label, make, key, usual in (
        ("Film: 200 frames ÷ 20", finite_volumes.film, "frames", 20),
        ("Rod: 50,000 readings ÷ 5,000", finite_volumes.logged_rod, "readings", 5000),
    ):
        more, fewer = (survey_of(make, **{key: count}) for count in (10 * usual, usual))
        value, note = ratio(more, (fewer, {}), 3)
        report(label, value, most=3, note=note)


def ttim(arguments):
    if arguments.real is None or arguments.ttim is None:
        print("TTim: skipped. It needs --real and --ttim.")
        return
    for name in ("dalem", "oude-korendijk", "dawsonville"):
        beside_ttim(arguments, name)


def beside_ttim(arguments, name):
    path, script = arguments.real / f"{name}.toml", Path(__file__).with_name("ttim_baseline.py")
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def theirs(repeats=1):
        command = [arguments.ttim, script, arguments.real, name, str(repeats)]
        return json.loads(subprocess.check_output(command, env=one_thread))

    def judged():
        survey = explorer.load_survey(path)
        return seconds(lambda: explorer.recover(survey).verdicts)

    survey = explorer.load_survey(path)
    for key, value in theirs()["constants"].items():  # it compiles, once for good
        own = explorer.recover(survey).constants[key].value
        assert abs(value / own - 1) < 0.1, f"TTim has found another {key}"
    rounds = [
        (cold(survey, {}, 5), judged(), statistics.median(theirs(6)["seconds"][1:]))
        for _ in range(3)
    ]
    fit, with_verdict, warm = map(statistics.median, zip(*rounds, strict=True))
    for label, ours, other, most in (
        ("the fit", fit, warm, 0.3),
        ("with the verdict", with_verdict, warm, 2),
        ("a new process", command_cost(["--survey", path], {})[0], seconds(theirs), 1),
    ):
        note = f"{ours:.2f} s ÷ {other:.2f} s"
        report(f"{name} ÷ TTim: {label}", ours / other, most=most, note=note)


def memory(arguments):
    with tempfile.TemporaryDirectory() as folder:
        for label, (make, _) in FIELDS.items():
            path = Path(folder) / "survey.toml"
            path.write_text(survey_to_toml(survey_of(make)), encoding="utf-8")
            report(
                f"{label}: GB of the whole command", command_cost(["--survey", path], {})[1], most=2
            )


SECTIONS = {each.__name__: each for each in (real, fields, zones, speed, ttim, memory)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="holds the measured surveys")
    parser.add_argument("--ttim", metavar="PYTHON", help="a Python that has TTim")
    parser.add_argument("--seeds", type=int, default=9)
    arguments = parser.parse_args()
    print_machine()
    one_blas_thread()
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments)
