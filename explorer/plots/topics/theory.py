"""Topics on the problem itself: what the paper proves about it, and what the paper leaves open."""

from dataclasses import replace

import numpy as np

from explorer.pipeline.plan import problem_of, sought_fields
from explorer.pipeline.result import Result, fitted_pair
from explorer.pipeline.settings import Settings
from explorer.pipeline.studies import experiments
from explorer.pipeline.studies.sweep import quartiles
from explorer.pipeline.synthetic.truth import parts_in_words
from explorer.plots.canvas import span, with_region
from explorer.plots.fields import coefficient_plots, deviation_plot
from explorer.plots.spec import (
    BLUE,
    COLOUR_OF,
    GREY,
    INK,
    PAIR_SYMBOLS,
    VERMILION,
    Chart,
    Plot,
    Series,
)
from explorer.plots.surveys import marked
from explorer.plots.topics.base import Context, Frame, Frames, Offer, Topic, all_but, needs_pair
from explorer.plots.topics.inside import no_bands
from explorer.plots.topics.sweeps import ERRORS, Runs, fill, grouped_frame, seeded
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.formatting import percent
from explorer.tikhonov.method import CHOSEN_PARAMETERS

UNPROVEN = "The paper proves nothing about this."
_NO_WINDOWS = "This needs the paper's experiment in time, with a truth."
_EARLIEST = 300  # T1 is divided by up to this


def _stability(context: Context) -> Frames:
    """Each perturbation as a point, under a line whose slope is the theorem's Hölder exponent."""
    assert context.result.world is not None
    found = yield from experiments.stability(context.result.world)
    charts = []
    for name, symbol in PAIR_SYMBOLS.items():
        (data, coefficient), exponent = found.distances[name], found.exponents[name]
        ends = np.array([data.min(), data.max()])
        bound = (coefficient / data**exponent).max() * ends**exponent
        points = Series("perturbations", data, coefficient, "points", COLOUR_OF[name])
        line = Series(f"Hölder exponent {exponent:.2f}", ends, bound, "dashed", INK)
        labels = "change in the data, H¹", f"change in {symbol}, L²"
        charts.append(Chart(f"Stability of {symbol}", *labels, (points, line), True, True))
    yield Frame(charts)


def _non_uniqueness(context: Context) -> Frames:
    """Two different media that give the same u, so that the inverse problem is ill-posed."""
    twins = experiments.non_uniqueness()
    series = []
    for k, (first, second) in enumerate(zip(twins.first, twins.second, strict=True)):
        series += [
            Series("D = 1, σ = π²" * (k == 0), twins.x, first, "line", BLUE),
            Series("D = 2, σ = 0" * (k == 0), twins.x[::16], second[::16], "points", VERMILION),
        ]
    times = ", ".join(f"{t:g}" for t in twins.times)
    gap = Series("", twins.all_times, twins.gaps, "line", GREY)
    charts = [
        Chart(f"Two pairs of coefficients, one u (t = {times})", "x", "u", tuple(series)),
        Chart("Their largest difference: the mesh's error", "time", "difference", (gap,)),
    ]
    yield Frame(charts, facts={"twin_gap": float(twins.gaps.max())}, about="two media with one u")


def _division(context: Context) -> Frames:
    """How the noise grows from w to its difference quotient, and from there to D."""
    result = context.result
    assert result.world is not None
    naive = experiments.naive_division(fitted_pair(result), result.world)
    low, high = span(naive.true_D, 1.5)
    shown = np.where((low < naive.D) & (high > naive.D), naive.D, np.nan)

    def chart(title: str, label: str, noisy: Array, true: Array, note: str = "") -> Chart:
        dots = Series("from the data", naive.x, noisy, "dots", BLUE)
        line = Series("true", naive.x, true, "dashed", INK)
        return context.canvas.chart(title, label, dots, line, note=note)

    note = f"{100 * np.mean(np.isnan(shown)):.0f} % of it off the chart"
    charts = [
        chart("w = z2/z1 − 1", "w", naive.w, naive.true_w),
        chart("Its difference quotient", "slope of w", naive.slope, naive.true_slope),
        chart("D by division", "D", shown, naive.true_D, note),
    ]
    text = f"Median error of D by division: {percent(naive.error)}."
    yield Frame(charts, 3, text, facts={"division_error": naive.error})


def _needs_line(result: Result) -> str | None:
    """The obstacle to the division, which needs a steady pair on a line with a positive u1."""
    if result.domain.dimension > 1 or not result.observed.steady:
        return "Division works only for a steady problem in 1-D."
    if not needs_pair(result) and result.world is not None and "w_fit" not in result.world.fields:
        return "Division needs a positive u1."
    return needs_pair(result)


def _region(context: Context) -> Frames:
    """Each recovered field with its error and its deviation, and the observed region on top."""
    result, canvas, plots = context.result, context.canvas, list[Plot]()
    region, names = result.settings.region_used, sought_fields(result.observed)
    for name in names:
        row = coefficient_plots(name, canvas, result.fields, result.problem)
        row = row[-2:] if result.problem else row[:1]
        plots += [*(replace(e, width=1) for e in row), deviation_plot(name, canvas, result.fields)]
    plots = [marked(each, result.survey) for each in plots] if result.survey else plots
    plots = [with_region(each, region, result.domain) for each in plots]
    text = " ".join(parts_in_words(result.by_region)) or "All readings are in use."
    everywhere = context.source, result.settings.changed(region=None)
    offers = {0: Offer("Observe everywhere", lambda: everywhere)} if region else {}
    yield Frame(plots, len(plots) // len(names), text, offers=offers)


def _way(settings: Settings) -> str:
    return "two snapshots, joint" if settings.window == 0 else f"windows, {settings.method}"


def _against_T1(context: Context) -> Frames:
    """The errors from two snapshots and from two windows of frames, as the first time nears 0."""
    problem, now = problem_of(context.source), context.result.settings
    if problem is None or problem.f is None:
        raise InputError(_NO_WINDOWS)
    step, latest = problem.time_step, max(problem.T1, now.T1 or 0)
    earliest = max(latest / _EARLIEST, 2 * step)
    times = step * np.unique(np.rint(np.geomspace(earliest, latest, 5) / step))
    base = now.changed(**dict.fromkeys((*CHOSEN_PARAMETERS, "penalty", "penalty_sigma", "order")))
    cases = []
    for T1 in (float(f"{each:.9g}") for each in times[::-1]):
        window = min(now.window or problem.window, T1)
        cases += [
            base.changed(T1=T1, window=length, method=method)
            for method, length in (("joint", 0), ("joint", window), ("two-step", window))
        ]

    def draw(runs: Runs) -> Frame:
        of_snapshots = [row for settings, row in runs.items() if _way(settings) == _way(cases[0])]
        facts = {}
        for error in ERRORS:
            if len(medians := quartiles(of_snapshots, "T1", error)[2]):
                facts[f"growth_of_{error}"] = float(medians[0] / medians[-1])
        return replace(grouped_frame(runs, "T1", _way, cases), facts=facts)

    return fill(context, seeded(context, cases), draw)


def _needs_windows(result: Result) -> str | None:
    problem = result.problem
    applies = problem is not None and (problem.f is not None or result.settings.window == 0)
    return None if applies and not result.observed.steady else _NO_WINDOWS


TOPICS = {
    "stability": Topic(
        "Conditional stability",
        "Each point is a wave added to a true coefficient. The theorems promise that none rises "
        "above a line of the Hölder slope.",
        _stability,
        needs_pair,
        depends_on=lambda result: result.world,
    ),
    "non-uniqueness": Topic(
        "Non-uniqueness",
        "With f = 0, g = 0 and u0 = sin(πx), u decays at the rate Dπ² + σ, whatever its two parts.",
        _non_uniqueness,
        depends_on=lambda result: None,
    ),
    "division": Topic(
        "Dividing by a derivative",
        "In 1-D, q = (c − ∫F)/w′ exactly. But w′ must come from noisy data.",
        _division,
        _needs_line,
    ),
    "region": Topic(
        "Observe a part only",
        f"Drag across a plot: only the readings inside the box are used. {UNPROVEN}",
        _region,
        no_bands,
        "subdomain-2d",
        "joint",
        inside=18,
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
        depends_on=all_but(
            "T1", "window", "method", "penalty", "penalty_sigma", "order", *CHOSEN_PARAMETERS
        ),
    ),
}
