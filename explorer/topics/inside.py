"""What goes on inside one recovery."""

from dataclasses import replace

from explorer.fem.discrete import DiscreteField
from explorer.pipeline.result import Result
from explorer.plots import curves, fields
from explorer.plots.spec import SYMBOL_OF, Plot
from explorer.topics.base import Context, Frame, Frames, Topic


def _recovery(context: Context) -> Frames:
    result = context.result
    plots = fields.result_plots(result, context.canvas)
    yield Frame([*plots, *fields.positivity_plots(context.canvas, result.positivity)], 3)


def _intermediates(context: Context) -> Frames:
    yield Frame(fields.intermediate_plots(context.canvas, context.result), 4)


def iterate_plots(context: Context, number: int) -> list[Plot]:
    """The fields after `number` iterations of each step, or its last if it took fewer."""
    result = context.result
    shown: dict[str, DiscreteField] = {}
    for step in result.steps:
        iterate = step.iterates[min(number, step.iterations)]
        shown |= {name: each for name in SYMBOL_OF if (each := getattr(iterate, name))}
    rows = [
        fields.coefficient_plots(name, context.canvas, shown, result.problem) for name in SYMBOL_OF
    ]
    history = result.history_rows
    charts = [curves.objective_chart(history), curves.error_chart(history, number)]
    if result.world is None:
        return [*rows[0], *rows[1], replace(charts[0], width=4)]
    return [*rows[0], charts[1], *rows[1], charts[0]]


def _iterates(context: Context) -> Frames:
    errors = [row[5] for row in context.result.history_rows if row[5] is not None]
    facts = {"least_error_D": min(errors)} if errors else {}
    last = max(step.iterations for step in context.result.steps)
    yield Frame(iterate_plots(context, last), 4, facts=facts)


def _time(context: Context) -> Frames:
    yield Frame(curves.time_charts(context.result.measurements, context.result.world), 2)


def _uncertainty(context: Context) -> Frames:
    yield Frame(fields.uncertainty_plots(context.canvas, context.result), 3)


def _steady(result: Result) -> str | None:
    return (
        None
        if not result.measurements.steady
        else ("These data are steady. Choose an example in time.")
    )


def _no_bands(result: Result) -> str | None:
    return (
        None
        if "D_std" in result.fields
        else "Only the joint fit gives bands. Choose it as the method."
    )


TOPICS = {
    "recovery": Topic("Recovery", "", _recovery),
    "intermediates": Topic(
        "Observations, w, F, q and ζ",
        "The ratio w obeys −∇·(q∇w) = F, in which σ does not appear. The gap ζ then gives σ.",
        _intermediates,
    ),
    "iterates": Topic(
        "Iterates",
        "Drag to replay the optimiser. Where α is too small, the error falls and then rises again.",
        _iterates,
    ),
    "time": Topic(
        "u and f in time",
        "Only the two shaded windows are measured. T1, T2 and their length are under More.",
        _time,
        _steady,
    ),
    "uncertainty": Topic(
        "Uncertainty",
        "The bands assume independent Gaussian noise, a correct model, and fields as smooth as the "
        "penalty expects. A share near 0 means that the penalty decides there, not the data.",
        _uncertainty,
        _no_bands,
    ),
}
