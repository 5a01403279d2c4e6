"""Intervals, verdicts and suspects on surveys of constants, exact and flawed.

python -m benchmarks.constants [--half reported|tuning] [--count 1440] [--journal FILE]

The surveys are those of tests/helpers/flawed_surveys.py. Even seeds served for tuning; odd ones did
not.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

import explorer
from benchmarks.common import HALVES, journalled, print_machine, report, report_tail, share
from tests.helpers import flawed_surveys
from tests.helpers.flawed_surveys import EXACT, OF_SENSORS, OF_THE_MODEL

SHOWS = "Neighbouring residuals agree"


def outcome(seed):
    case = flawed_surveys.case(seed)
    row = {"seed": seed, "label": case.label, "flaw": case.flaw, "constants": []}
    started = time.process_time()
    try:
        result = explorer.recover(case.survey)
    except (explorer.InputError, explorer.SolverError) as error:
        return row | {"refused": str(error)}
    spare = result.readings.fitted.notna().sum() - len(result.constants)
    for name, true in case.truth.items():
        found = result.constants[name]
        low, high = found.interval
        row["constants"].append(
            {
                "name": name,
                "error": abs(found.value / true - 1),
                "covers": bool(low <= true <= high),
                "width": (high - low) / (2 * stdtrit(spare, 0.975) * found.formal_std),
                "level": result.verdicts[name].level,
                "estimate": result.verdicts[name].estimate,
                "text": result.verdicts[name].text,
            }
        )
    return row | {
        "readings": case.survey.reading_count,
        "shows": any(each.startswith(SHOWS) for each in result.warnings),
        "suspects": [each.suspect for each in result.alternatives[:2]],
        "seconds": time.process_time() - started,
        "kind": case.label.split()[1],
        "size": case.survey.reading_count,
    }


def constants_of(rows):
    return [each for row in rows for each in row["constants"]]


def summarize(rows):
    answered = [row for row in rows if "refused" not in row]
    every = constants_of(answered)
    print(f"{len(rows)} surveys, {len(rows) - len(answered)} refused; {len(every)} constants")
    exact = [row for row in answered if row["flaw"] == EXACT]
    few = [row for row in exact if row["readings"] < 10]
    for label, own in (
        ("Exact", constants_of(exact)),
        ("Exact, under ten readings", constants_of(few)),
    ):
        share(f"{label}: covered", [each["covers"] for each in own], least=93, most=97)
        widths = [each["width"] for each in own]
        report(f"{label}: median width ÷ Student's", np.median(widths), most=1.3)
    for flaw in (*OF_SENSORS, *OF_THE_MODEL):
        own = constants_of(row for row in answered if row["flaw"] == flaw)
        target = {"least": 85} if flaw in OF_SENSORS else {}
        share(f"With the flaw {flaw}: covered", [each["covers"] for each in own], **target)
    good = [each["error"] > 0.1 for each in every if each["level"] == "good"]
    share("Called good, but over 10 % off", good, most=0.5)
    accurate = [each["level"] == "good" for each in every if each["error"] < 0.03]
    share("Under 3 % off, and called good", accurate, least=92)
    sound = [each for each in constants_of(exact) if each["error"] < 0.03]
    doubted = [each["level"] == "unreliable" for each in sound]
    share("Exact, under 3 % off, and called unreliable", doubted, most=100 / 300)
    quoted = [e for e in every if e["level"] != "unreliable" and e["estimate"] and e["error"] > 0.1]
    share(
        "Over 10 % off: four times what is quoted", [e["error"] > 4 * e["estimate"] for e in quoted]
    )
    harmful = [
        row["flaw"] in row["suspects"]
        for row in answered
        if row["flaw"] not in (EXACT, "correlated") and row["shows"]
        if max(each["error"] for each in row["constants"]) > 0.1
    ]
    share("A harmful flaw that shows is among the first two", harmful, least=80)
    report_tail(answered)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reported")
    parser.add_argument("--count", type=int, default=1440, help="of both halves together")
    parser.add_argument("--journal", type=Path, help="keeps each outcome, and resumes from them")
    arguments = parser.parse_args()
    print_machine()
    summarize(
        journalled(outcome, range(HALVES[arguments.half], arguments.count, 2), arguments.journal)
    )
