"""Verdicts, bands and outliers on problems of every difficulty, from an independent solver.

python -m benchmarks.verdicts [--half reported|tuning] [--first 320] [--count 320] [--journal FILE]

Seeds below 320 played a part in tuning, and even ones may. The odd ones from there are reported.
"""

import argparse
import re
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import explorer
from benchmarks.common import HALVES, journalled, print_machine, report, report_tail, share
from explorer.verdicts.levels import LEVELS
from tests.helpers import rough_problems

QUICK_VERDICT = 3  # seconds


def allowance(result, seconds):
    """What a verdict may take: five times the joint fit, which is timed only if that matters."""
    if seconds <= QUICK_VERDICT:
        return QUICK_VERDICT
    started = time.process_time()
    explorer.recover(result.measurements, method="joint")
    return max(QUICK_VERDICT, 5 * (time.process_time() - started))


def outcome(seed, step_two, penalty):
    case = replace(rough_problems.case(seed), penalty=penalty)
    if step_two:
        case = replace(case, method="two-step", step_two=step_two)
    row = {"seed": seed, "label": case.label, "method": case.method, "coefficients": []}
    if penalty and " sharp " not in case.label:
        return row | {"skipped": True}
    try:
        started = time.process_time()
        result = case.recover()
        fitted = time.process_time()
        verdicts = result.verdicts
        judged = time.process_time()
        row |= {"seconds": judged - started, "size": len(case.data["x"])}
        row["share_of_allowance"] = (judged - fitted) / allowance(result, judged - fitted)
        row["kind"] = f"{result.domain.dimension}-D {case.method}"
        clean = case.recover(clean=True) if case.fault == "spikes" else result
    except (explorer.InputError, explorer.SolverError) as error:
        return row | {"refused": str(error)}
    remedied = {}
    for name, verdict in verdicts.items():
        found = {"name": name, **verdict, "error": case.error(result, name)}
        if clean is not result:
            found["clean_error"] = case.error(clean, name)
        if f"{name}_std" in result.fields:
            found["coverage"] = case.coverage(result, name)
        if verdict["try"] and (quote := re.search(r"may bring that to ([\d.]+) %", verdict.text)):
            tried = result.settings.chosen() | verdict["try"]
            if (key := repr(tried)) not in remedied:
                remedied[key] = explorer.recover(result.measurements, **tried)
            found |= {"quoted": float(quote[1]) / 100, "remedied": case.error(remedied[key], name)}
        row["coefficients"].append(found)
    return row | {"readings": 2 * len(case.data["x"]), "set_aside": len(clean.outliers)}


def summarize(rows, names):
    rows = [row for row in rows if "skipped" not in row]
    answered = [row for row in rows if "refused" not in row]
    every = [each for row in answered for each in row["coefficients"] if each["name"] in names]
    print(f"{len(rows)} problems, of which {len(rows) - len(answered)} were refused")
    errors = {
        level: [each["error"] for each in every if each["level"] == level] for level in LEVELS
    }
    for level, own in errors.items():
        report(f"Called {level}: median error, %", 100 * np.median(own), note=f"of {len(own)}")
    share("Called good, and under 10 % off", [each < 0.1 for each in errors["good"]], least=95)
    report("Called good: largest error, %", 100 * max(errors["good"], default=0), most=25)
    accurate = [each["level"] == "good" for each in every if each["error"] < 0.03]
    share("Under 3 % off, and called good", accurate, least=75)
    share("Called rough, and under 50 % off", [each < 0.5 for each in errors["rough"]])
    trusted = [each for each in every if each["level"] != "unreliable" and each["estimate"]]
    share("Error under twice its estimate", [e["error"] < 2 * e["estimate"] for e in trusted])
    offers = [each for each in every if "quoted" in each]
    share(
        "A remedy gives under twice what it quotes",
        [e["remedied"] < 2 * e["quoted"] for e in offers],
    )
    share("A remedy lowers the error", [each["remedied"] < each["error"] for each in offers])
    bands = [
        [e["coverage"] for e in row["coefficients"] if e["level"] != "unreliable"]
        for row in answered
        if row["method"] == "joint"
    ]
    if bands:
        share("Bands that cover 85 % of the points", [min(b) >= 0.85 for b in bands if b], least=90)
    ratios = [each["error"] / each["clean_error"] for each in every if "clean_error" in each]
    report("With spikes over without: median error", np.median(ratios), note=f"of {len(ratios)}")
    share("With spikes over without: under 1.5", [ratio <= 1.5 for ratio in ratios])
    report("With spikes over without: largest", max(ratios), most=1.5)
    aside, readings = (sum(row[key] for row in answered) for key in ("set_aside", "readings"))
    report("Clean readings set aside, %", 100 * aside / readings, most=0.1, note=f"{aside}")
    shares = [row["share_of_allowance"] for row in answered]
    share("Verdicts within 3 s or five joint fits", [each <= 1 for each in shares], least=100)
    report("The slowest verdict ÷ that", max(shares), most=1)
    report_tail(answered)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reported")
    parser.add_argument("--count", type=int, default=320, help="of both halves together")
    parser.add_argument("--first", type=int, default=320, help="an even seed")
    parser.add_argument("--journal", type=Path, help="keeps each outcome, and resumes from them")
    parser.add_argument(
        "--step-two", help="solve every problem by two-step with it, and count σ only"
    )
    parser.add_argument("--penalty", help="solve only the sharp fields, with it")
    arguments = parser.parse_args()
    print_machine()
    seeds = range(arguments.first, arguments.first + arguments.count)[HALVES[arguments.half] :: 2]
    summarize(
        journalled(
            partial(outcome, step_two=arguments.step_two, penalty=arguments.penalty),
            seeds,
            arguments.journal,
        ),
        ["sigma"] if arguments.step_two else ["D", "sigma"],
    )
