"""What a map's verdict is worth where small, sharp objects lie in it.

python -m benchmarks.objects [--half reported|tuning] [--count 240] [--journal FILE]

The maps are those of tests/helpers/planted_objects.py. Even seeds served for tuning; odd ones did
not.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.common import HALVES, journalled, print_machine, report, share
from tests.helpers.planted_objects import KINDS, smooth_map


def judged(case):
    result = case.recover()
    return {
        name: {
            "level": verdict.level,
            "kind": verdict.findings[0].kind,
            "blind_spot": verdict.blind_spot,
            "error": case.error(result, name, verdict.blind_spot.size),
        }
        for name, verdict in result.verdicts.items()
    }


def outcome(seed):
    """The smooth map; then with an object of 1.5 blind spots, at that place; then with any."""
    case = smooth_map(seed)
    row = {"seed": seed, "kind": case.kind, "smooth": judged(case)}
    generator = np.random.default_rng([7, seed])
    name = "sigma" if generator.random() < 0.25 and case.kind != "rod" else "D"
    spot = row["smooth"][name]["blind_spot"]
    if row["smooth"][name]["level"] == "good":
        row["larger"] = judged(case.planting(name, np.array(spot.at), 1.5 * spot.size))[name]
    at = spot.at if generator.random() < 0.5 else generator.random(len(spot.at))
    size = 0.02 * 12.5 ** generator.random()
    contrast = generator.choice([0.25, 3, 4, 10])
    row["any"] = judged(case.planting(name, np.array(at), size, contrast))
    return row


def summarize(rows):
    smooth = [each for row in rows for each in row["smooth"].values()]
    larger = [row["larger"] for row in rows if "larger" in row]
    planted = [*larger, *(each for row in rows for each in row["any"].values())]
    for label, maps in (("All maps", smooth + planted), ("In maps with an object", planted)):
        good = [each["error"] for each in maps if each["level"] == "good"]
        share(f"{label} called good: under 10 % off", [each < 0.1 for each in good], least=98)
    report("Called good: largest error, %", 100 * max(good, default=0))
    share("An object of 1.5 blind spots withholds good", [e["level"] != "good" for e in larger])
    noticed = [each["level"] != "good" or each["error"] < 0.1 for each in larger]
    share("It withholds good, or is mapped to 10 %", noticed, least=90)
    accurate = [each["level"] == "good" for each in smooth if each["error"] < 0.03]
    share("Smooth, under 3 % off, and called good", accurate, least=85)
    share("Smooth, and said to miss an object", [each["kind"] == "object" for each in smooth])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reported")
    parser.add_argument("--count", type=int, default=240, help="of both halves together")
    parser.add_argument("--journal", type=Path, help="keeps each outcome, and resumes from them")
    arguments = parser.parse_args()
    print_machine()
    seeds = range(HALVES[arguments.half], arguments.count, 2)
    outcomes = journalled(outcome, seeds, arguments.journal)
    for kinds in (*zip(KINDS), KINDS):
        print(f"\n{', '.join(kinds)}")
        summarize([row for row in outcomes if row["kind"] in kinds])
