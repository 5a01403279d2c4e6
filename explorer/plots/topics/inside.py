"""Topics on what goes on inside one recovery: its errors, iterates and intermediate fields."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.paper.pair import Measurements
from explorer.pipeline.plan import sought_fields
from explorer.pipeline.result import Result, fitted_pair, merit_of
from explorer.pipeline.store import World
from explorer.plots import curves, fields, surveys
from explorer.plots.fields import coefficient_plots, spread_plots
from explorer.plots.spec import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PAIR_SYMBOLS,
    Chart,
    Plot,
    Series,
    labelled,
)
from explorer.plots.standard import result_plots, truth_and_recovery
from explorer.plots.topics.base import Context, Film, Frame, Frames, Topic
from explorer.support.errors import InputError
from explorer.support.formatting import percent

_WINDOWS = "Only the two shaded windows are measured. T1, T2 and θ are under More settings."


def _coefficient(name: str, context: Context) -> Plot:
    """A recovered coefficient, which on a line is drawn with its truth and its band."""
    result = context.result
    plots = coefficient_plots(name, context.canvas, result.fields, result.problem)
    plot = next(each for each in plots if each.role == "recovery")
    return labelled(replace(plot, width=1), result.observed.labels)


def _against_the_truth(name: str, place: int, context: Context) -> Plot:
    """The true coefficient, which is in the first place, or the error, which is in the last."""
    result = context.result
    if result.problem is None:
        raise InputError("This plot needs the true coefficients. Use D or sigma for measured data.")
    plots = coefficient_plots(name, context.canvas, result.fields, result.problem)
    if place == 0 and context.canvas.is_line:  # there the recovery's chart holds the truth
        plots = truth_and_recovery(name, context.canvas, result, result.fields)
    return labelled(replace(plots[place], width=1), result.observed.labels)


def _error_curves(context: Context) -> Plot:
    """The errors over the iterations, or with no truth the objective."""
    result = context.result
    return (curves.error_chart if result.world else curves.objective_chart)(result.history_rows)


def _positivity_field(context: Context) -> Plot:
    found = context.result.positivity
    for plot in fields.positivity_plots(context.canvas, found):
        return plot
    raise InputError(f"There is no plot of positivity. {found.verdict}")


# The first screen's plots that can be had one by one. Two hide a topic's name there.
SINGLE_PLOTS: dict[str, Callable[[Context], Plot]] = {
    "D": partial(_coefficient, "D"),
    "sigma": partial(_coefficient, "sigma"),
    "true-D": partial(_against_the_truth, "D", 0),
    "true-sigma": partial(_against_the_truth, "sigma", 0),
    "error-D": partial(_against_the_truth, "D", -1),
    "error-sigma": partial(_against_the_truth, "sigma", -1),
    "errors": _error_curves,
    "positivity": _positivity_field,
}


def _recovery(context: Context) -> Frames:
    """The standard figure. The paper's pair also gets its positivity condition."""
    result = context.result
    if result.survey is not None:
        plots = [*surveys.fit_charts(result, 0), *surveys.field_plots(result, context.canvas)]
        yield Frame(plots, 4)
        return
    plots, columns = result_plots(result, context.canvas)
    yield Frame([*plots, *fields.positivity_plots(context.canvas, result.positivity)], columns)


def _errors(context: Context) -> Frames:
    """Each field's error or residual, the optimiser's progress, and the settings tried."""
    result, canvas, plots = context.result, context.canvas, list[Plot]()
    for name in sought_fields(result.observed):
        row = coefficient_plots(name, canvas, result.fields, result.problem, result.outliers)
        plots.append(replace(row[-1], width=1))
    plots.append(curves.objective_chart(result.history_rows))
    plots.append(curves.trail_chart(context.trail or [merit_of(result)], result.world is not None))
    flat = [
        f"{percent(error)} for {symbol}"
        for name, symbol in PAIR_SYMBOLS.items()
        if (error := result.constant_error(name)) is not None
    ]
    yield Frame(plots, 2, f"The best constant's error is {' and '.join(flat)}." * bool(flat))


def _positivity(context: Context) -> Frames:
    """The positivity condition as the data show it, beside what holds for the truth."""
    found, true = context.result.positivity, context.result.true_positivity
    said = [found.verdict]
    said += [] if found.beta is None else [f"Here β = {found.beta:.1f} and c = {found.c:.2g}."]
    if true is not None and true.holds is not None:
        outcome = f"holds, with β = {true.beta:.1f}" if true.holds else "fails"
        said.append(f"For the true coefficients it {outcome}.")
    said += [f"{each.statement} {'holds' if each.holds else 'fails'}." for each in found.conditions]
    yield Frame(fields.positivity_plots(context.canvas, found, true), 2, " ".join(said))


def _functionals(context: Context) -> Frames:
    yield Frame([curves.objective_chart(context.result.history_rows)], 1)


def _intermediates(context: Context) -> Frames:
    if context.result.survey is None:
        yield Frame(*fields.intermediate_plots(context.canvas, context.result))
    else:
        plots = surveys.state_plots(context.result, context.canvas)
        text = "Those belong to the paper's pair. For a survey, here is the fitted u."
        yield Frame(plots, min(len(plots), 3), text)


def iterate_plots(context: Context, number: int) -> list[Plot]:
    """The fields after `number` iterations of each step, or its last if it took fewer."""
    result = context.result
    shown: dict[str, DiscreteField] = {}
    for step in result.steps:
        iterate = step.iterates[min(number, step.iterations)]
        shown |= {name: each for name in PAIR_SYMBOLS if (each := getattr(iterate, name))}
    rows = [coefficient_plots(name, context.canvas, shown, result.problem) for name in PAIR_SYMBOLS]
    history = result.history_rows
    charts = [curves.objective_chart(history), curves.error_chart(history, number)]
    if result.world is None:
        return [*rows[0], *rows[1], replace(charts[0], width=4)]
    return [*rows[0], charts[1], *rows[1], charts[0]]


def _iterates(context: Context) -> Frames:
    """A film of the optimiser's iterates, which shows semi-convergence if α is too small."""
    errors = [row[5] for row in context.result.history_rows if row[5] is not None]
    facts = {"least_error_D": min(errors), "last_error_D": errors[-1]} if errors else {}
    last = max(step.iterations for step in context.result.steps)
    film = Film("Iteration", max(last, 1) + 1, partial(iterate_plots, context), last)
    yield Frame(film.plots(last), 4, facts=facts, film=film)


def _time_charts(measurements: Measurements, world: World | None) -> list[Chart]:
    """u and f against time, at the point nearest the domain's centre, with the windows shaded."""
    domain, points = measurements.domain, measurements.points
    seen = np.isfinite(measurements.first.values).any(axis=0)
    station = int(np.where(seen, domain.distance(points), -np.inf).argmax())
    place = points[station : station + 1]
    times = [np.asarray(each.times) for each in measurements.observations]
    measured = np.concatenate([each.values[:, station] for each in measurements.observations])
    lines = {"u": [Series("measured", np.concatenate(times), measured, "dots", GREY)], "f": []}
    if world is not None:
        problem, solution = world.problem, world.pair.solution
        steps = np.unique(np.linspace(0, round(problem.T2 / problem.time_step), 500).astype(int))
        at_place = world.reference.space.interpolation(place) @ solution.modes.T
        t = steps * problem.time_step
        lines["u"].append(Series("true u", t, solution.weights[steps] @ at_place[0], "line", BLUE))
        f = [problem.f(place, each)[0] for each in t]
    else:
        t = np.concatenate([times[0], [np.nan], times[1]])
        first, second = (
            [o.source(place, each)[0] for each in o.times]  # type: ignore[union-attr]
            for o in measurements.observations
        )
        f = [*first, np.nan, *second]
    lines["f"].append(Series("f", t, np.array(f), "line", GREEN))
    where = ", ".join(f"{x:.6g}" for x in place[0])
    charts = []
    for name, series in lines.items():
        values = np.concatenate([each.y for each in series])
        low, high = np.full(2, np.nanmin(values)), np.full(2, np.nanmax(values))
        windows = [
            Series("windows" * (k == 0), each[[0, -1]], low, "band", ORANGE, high)
            for k, each in enumerate(times)
        ]
        charts.append(Chart(f"{name} at ({where})", "time", name, (*windows, *series), width=2))
    return charts


def _time(context: Context) -> Frames:
    result = context.result
    if result.survey is None:
        world = None if result.problem and result.problem.experiment else result.world
        yield Frame(_time_charts(fitted_pair(result), world), 2, _WINDOWS)
    else:
        yield Frame(surveys.all_fit_charts(result), 4)


def _uncertainty(context: Context) -> Frames:
    result, canvas = context.result, context.canvas
    if result.survey is None:
        yield Frame(fields.uncertainty_plots(canvas, result), 3)
        return
    rows = [spread_plots(name, canvas, result.fields) for name in sought_fields(result.survey)]
    yield Frame([surveys.marked(plot, result.survey) for row in rows for plot in row], 2)


def _steady(result: Result) -> str | None:
    return None if not result.observed.steady else "These data are steady."


def no_bands(result: Result) -> str | None:
    """The obstacle to a topic that shows a field's standard deviation, if there is one."""
    if result.survey is not None and not sought_fields(result.survey):
        return "No field is sought. The constants' standard deviations are on the page Recover."
    return None if "D_std" in result.fields else "Only the joint fit gives bands."


TOPICS = {
    "recovery": Topic("Recovery", "", _recovery),
    "errors": Topic(
        "Errors and residuals",
        "Where the recovery is off, and how the settings that you tried compare.",
        _errors,
        inside=1,
    ),
    "intermediates": Topic(
        "Observations, w, F, q and ζ",
        "The ratio w obeys −∇·(q∇w) = F, in which σ does not appear. The gap ζ, or its "
        "flattest mix with z1, then gives σ.",
        _intermediates,
        inside=2,
    ),
    "iterates": Topic(
        "Iterates",
        "Drag to replay the optimiser. Where α is too small, the error falls and then rises again.",
        _iterates,
        inside=4,
    ),
    "positivity": Topic(
        "The positivity condition",
        "The theorem needs q|∇w|² + Fw to stay above c times the distance to the boundary, to some "
        "power β.",
        _positivity,
        lambda result: result.positivity.verdict if result.positivity.holds is None else None,
        inside=5,
    ),
    "functionals": Topic(
        "What is minimised", "The functionals, with the current weights.", _functionals, inside=7
    ),
    "time": Topic(
        "u and f in time",
        "What was measured, against time.",
        _time,
        _steady,
        "parabolic-1d",
        inside=6,
    ),
    "uncertainty": Topic(
        "Uncertainty",
        "The bands assume Gaussian noise and a correct model. A share near 0 means that the "
        "penalty decides there, not the data.",
        _uncertainty,
        no_bands,
        "aquifer",
        "joint",
        inside=8,
    ),
}
