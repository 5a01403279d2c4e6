"""Topics on what the paper leaves open: a part of the domain, and two snapshots."""

from dataclasses import replace

import numpy as np

from explorer.pipeline.plan import problem_of, sought_fields
from explorer.pipeline.result import Result
from explorer.pipeline.settings import Settings
from explorer.pipeline.studies.sweep import quartiles
from explorer.pipeline.synthetic.truth import parts_in_words
from explorer.plots import sweeps
from explorer.plots.coefficients import coefficient_plots, spread_plots
from explorer.plots.marks import with_region
from explorer.plots.spec import Plot
from explorer.plots.surveys import marked
from explorer.plots.topics.base import Context, Frame, Frames, Offer, Topic, all_but
from explorer.plots.topics.inside import no_bands
from explorer.plots.topics.sweeps import Finished, fill, picks_of, seeded
from explorer.support.errors import InputError
from explorer.tikhonov.method import CHOSEN_PARAMETERS

UNPROVEN = "The paper proves nothing about this."
_NO_WINDOWS = "This needs the paper's experiment in time, with a truth."
_EARLIEST = 300  # T1 is divided by up to this


def _region(context: Context) -> Frames:
    result, canvas, plots = context.result, context.canvas, list[Plot]()
    region, names = result.settings.region_used, sought_fields(result.observed)
    for name in names:
        row = coefficient_plots(name, canvas, result.fields, result.problem)
        row = row[-2:] if result.problem else row[:1]
        plots += [replace(each, width=1) for each in row]
        plots += spread_plots(name, canvas, result.fields)[:1]
    plots = [marked(each, result.survey) for each in plots] if result.survey else plots
    whole = Offer(
        "Observe everywhere", lambda: (context.source, result.settings.changed(region=None))
    )
    yield Frame(
        [with_region(each, region, result.domain) for each in plots],
        len(plots) // len(names),
        " ".join(parts_in_words(result.by_region)) or "All readings are in use.",
        offers={0: whole} if region else {},
    )


def _way(settings: Settings) -> str:
    return "two snapshots, joint" if settings.window == 0 else f"windows, {settings.method}"


def _against_T1(context: Context) -> Frames:
    problem, now = problem_of(context.source), context.result.settings
    if problem is None or problem.f is None:
        raise InputError(_NO_WINDOWS)
    step, latest = problem.time_step, max(problem.T1, now.T1 or 0)
    earliest = max(latest / _EARLIEST, 2 * step)
    times = step * np.unique(np.rint(np.geomspace(earliest, latest, 5) / step))
    base = now.changed(**dict.fromkeys((*CHOSEN_PARAMETERS, "penalty", "order")))
    cases = []
    for T1 in (float(f"{each:.9g}") for each in times[::-1]):
        window = min(now.window or problem.window, T1)
        cases += [
            base.changed(T1=T1, window=length, method=method)
            for method, length in (("joint", 0), ("joint", window), ("two-step", window))
        ]

    def draw(finished: Finished) -> Frame:
        groups = {_way(case): Finished() for case in cases}
        for settings, row in finished:
            groups[_way(settings)].append((settings, row))
        rows = {way: [row for _, row in own] for way, own in groups.items()}
        picks, facts = {}, {}
        for k, error in enumerate(("error_D", "error_sigma")):
            picks[k] = [pick for own in groups.values() for pick in picks_of(own, "T1", error)]
            if len(medians := quartiles(rows[_way(cases[0])], "T1", error)[2]):
                facts[f"growth_of_{error}"] = float(medians[0] / medians[-1])
        return Frame(sweeps.grouped_charts(rows, "T1"), picks=picks, facts=facts)

    return fill(context, seeded(context, cases), draw)


def _needs_windows(result: Result) -> str | None:
    problem = result.problem
    applies = problem is not None and (problem.f is not None or result.settings.window == 0)
    return None if applies and not result.observed.steady else _NO_WINDOWS


TOPICS = {
    "region": Topic(
        "Observe a part only",
        f"Drag across a plot: only the readings inside the box are used. {UNPROVEN}",
        _region,
        no_bands,
        "subdomain-2d",
        "joint",
    ),
    "study-T1": Topic(
        "Two snapshots against windows, as T1 nears 0",
        "The snapshots are two frames, and are told the initial state. The windows hold many "
        f"frames and are not; the first can be no longer than T1. {UNPROVEN} Click a point to "
        "load its settings.",
        _against_T1,
        _needs_windows,
        "snapshots-1d",
        on_demand=True,
        seeded=True,
        depends_on=all_but("T1", "window", "method", "penalty", "order", *CHOSEN_PARAMETERS),
    ),
}
