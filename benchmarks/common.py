"""Timing and reporting for the benchmarks."""

import json
import math
import platform
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import psutil

from explorer import Measurements
from explorer.pipeline.plan import Source, settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.tikhonov.recovery import finish

DATA = Path(__file__).parent.parent / "tests" / "data"
SAMPLES = Path(__file__).parent.parent / "assets" / "samples"
HALVES = {"reported": 1, "tuning": 0}  # odd and even seeds


def started_run(session: Session, source: Source | Measurements, **options: Any) -> Any:
    source = source.survey if isinstance(source, Measurements) else source
    return session.run(source, settings_for(source, options))


def run(session: Session, source: Source | Measurements, **options: Any) -> Result:
    return finish(started_run(session, source, **options))


def median_of(count: int, measure: Callable[[], float]) -> float:
    return statistics.median(measure() for _ in range(count))


def seconds(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def report(
    label: str,
    value: float,
    *,
    least: float | None = None,
    most: float | None = None,
    note: str = "",
) -> None:
    bounds = {"≥": least, "≤": most}
    target = " ".join(f"{sign} {each:.4g}" for sign, each in bounds.items() if each is not None)
    met = (least is None or value >= least) and (most is None or value <= most)
    verdict = "" if not target else "met" if met else "MISSED"
    print(f"{label:58} {value:9.4g}  {target:8} {verdict:7} {note}", flush=True)


def share(label: str, flags: Sequence[bool], **target: float) -> None:
    report(
        f"{label}, %",
        100 * sum(flags) / (len(flags) or 1),
        note=f"{sum(flags)} of {len(flags)}",
        **target,
    )


def report_tail(rows: Sequence[dict]) -> None:
    """Each row's processor time for the fit with its verdict, among those of its kind and size."""
    groups = defaultdict(list)
    for row in rows:
        groups[row["kind"], int(math.log10(row["size"]))].append(row)
    ratios = sorted(
        (
            row["seconds"] / statistics.median(each["seconds"] for each in group),
            row["seconds"],
            row["label"],
        )
        for group in groups.values()
        for row in group
    )
    report("A fit with its verdict: median seconds", statistics.median(each[1] for each in ratios))
    report("A fit with its verdict: most seconds", max(each[1] for each in ratios))
    share("Within 20 medians of its kind and size", [e[0] <= 20 for e in ratios], least=100)
    for ratio, took, label in ratios[-3:]:
        report("Among the slowest, ÷ that median", ratio, most=20, note=f"{took:.1f} s; {label}")


def journalled(
    outcome: Callable[[int], dict], seeds: range, journal: Path | None, workers: int | None = None
) -> list[dict]:
    """Each seed's row, from the journal or else from a pool of processes."""
    lines = journal.read_text().splitlines() if journal and journal.exists() else []
    rows = {row["seed"]: row for row in map(json.loads, lines)}
    with ProcessPoolExecutor(workers) as pool:
        for done in as_completed([pool.submit(outcome, k) for k in seeds if k not in rows]):
            if done.exception():
                pool.shutdown(cancel_futures=True)
            row = done.result()
            rows[row["seed"]] = row
            if journal:
                with journal.open("a") as file:
                    print(json.dumps(row), file=file)
    return [rows[seed] for seed in seeds]


def print_machine() -> None:
    print(f"Python {platform.python_version()}, {platform.machine()}, {psutil.cpu_count()} cores")
