"""One recovery as a self-contained HTML page."""

from importlib.metadata import version

import numpy as np

from explorer.diagnostics.parts import parts_in_words
from explorer.errors import InputError
from explorer.io.export.constants import alternative_table, constant_table
from explorer.io.export.outliers import outlier_rows
from explorer.io.export.pages import account_table, element, figure, page, table
from explorer.io.export.set_up import experiment_tables, medium_table
from explorer.io.export.snippet import python_snippet
from explorer.model.survey import SYMBOL_OF
from explorer.pipeline.plan import sought_fields
from explorer.pipeline.result import Result
from explorer.plots import curves, fields, surveys
from explorer.plots.canvas import Canvas
from explorer.plots.standard import result_plots
from explorer.plots.survey_figure import set_up_in
from explorer.settings import OPTIONS, format_option
from explorer.support.formatting import percent

_MOST_CORRELATED = 12


def as_report(result: Result) -> bytes:
    canvas = Canvas(result.domain, pixels=240)
    used = {name: result.parameters.get(name, getattr(result.settings, name)) for name in OPTIONS}
    rows = [
        (
            OPTIONS[name].metadata["label"],
            f"{value:.3g}" if "alpha" in name else format_option(name, value),
        )
        for name, value in used.items()
        if value is not None and name not in _idle_options(result)
    ]
    parts = [element("p", f"{v.level.capitalize()}: {v.text}") for v in result.verdicts.values()]
    parts += [element("p", f"Warning: {each}") for each in result.warnings]
    parts += [element("p", each) for each in parts_in_words(result.by_region)]
    if result.constants:
        parts += [table(*constant_table(result)), *_correlations(result)]
    parts.append(figure(*result_plots(result, canvas)))
    history = [curves.objective_chart(result.history_rows)]
    errors = [
        (symbol, percent(getattr(result, f"error_{name}")), percent(result.constant_error(name)))
        for name, symbol in SYMBOL_OF.items()
        if result.problem is not None and result.problem.seeks(name)
    ]
    if errors:
        history.append(curves.error_chart(result.history_rows))
        parts.append(table(["Coefficient", "Relative L² error", "Of the best constant"], errors))
    parts += _of_pair(result, canvas) if result.survey is None else _of_survey(result, canvas)
    if result.plain_alternatives:
        parts += [
            element("h2", "Other descriptions that were tried"),
            table(*alternative_table(result)),
        ]
    if result.outliers:
        parts += [element("h2", "Readings set aside"), table(*outlier_rows(result.outliers, 5000))]
    parts += [
        element("h2", "The fit"),
        *(
            element("p", f"{each.name}: {each.iterations} iterations; {each.reason}.")
            for each in result.steps
        ),
        figure(history, 2),
        table(["Setting", "Value"], rows),
        element("p", f"Chosen: {result.origins_in_words}."),
        element("h2", "To reproduce it"),
        element("p", f"Made by Coefficient Explorer {version('coefficient-explorer')}."),
    ]
    try:
        parts.append(element("pre", python_snippet(result)))
    except InputError as error:
        parts.append(element("p", str(error)))
    symbols = [SYMBOL_OF[name] for name in result.observed.unknown] or ["the constants"]
    sought = " and ".join(filter(None, [", ".join(symbols[:-1]), symbols[-1]]))
    return page(f"Recovery of {sought}: {result.observed.name}", parts)


def _idle_options(result: Result) -> set[str]:
    """Those that played no part."""
    idle = {*result.settings.method_used.ignores}
    idle |= {"outliers"} if result.problem else {"seed", "noise", "points"}
    if result.observed.steady or result.survey is not None:
        idle |= {"order", "tau"}
    return idle | (set() if sought_fields(result.observed) else {"penalty", "H"})


def _correlations(result: Result) -> list[str]:
    if not (1 < len(result.constants) <= _MOST_CORRELATED and result.converged):
        return []
    if result.settings.method != "joint":
        return []
    matrix = result.correlation
    names = [SYMBOL_OF.get(name, name) for name in matrix.columns]
    rows = (
        [name, *(f"{e:.2f}" for e in row)]
        for name, row in zip(names, matrix.to_numpy(), strict=True)
    )
    return [table(["Correlations", *names], rows)]


def _set_up(result: Result) -> list[str]:
    survey = result.observed
    parts = [element("h2", "The set-up"), medium_table(survey)]
    for number, experiment in enumerate(survey.experiments):
        if len(survey.experiments) > 1:
            parts.append(element("h3", surveys.experiment_title(survey, number)))
        if 0 < number < surveys.MOST_EXPERIMENTS:  # the first is in the main figure
            parts.append(figure([set_up_in(result, number)], 1))
        done, *sensors = experiment_tables(survey, experiment)
        parts += [done, *(each for each in sensors if each not in parts)]
    return parts


def _of_pair(result: Result, canvas: Canvas) -> list[str]:
    parts, positivity = [], result.positivity
    if "D_std" in result.fields:
        parts += [element("h2", "Uncertainty"), figure(fields.uncertainty_plots(canvas, result), 3)]
    if plots := fields.positivity_plots(canvas, positivity, result.true_positivity):
        parts += [element("h2", "The positivity condition"), element("p", positivity.verdict)]
        parts.append(figure(plots, 2))
    parts.append(element("h2", "Observations and intermediate fields"))
    return [*parts, figure(*fields.intermediate_plots(canvas, result))]


def _of_survey(result: Result, canvas: Canvas) -> list[str]:
    survey = result.survey
    assert survey is not None
    rows = []
    for number, (each, fitted) in enumerate(
        zip(survey.experiments, result.recovery.fitted, strict=True)
    ):
        residuals = (each.readings.values - fitted)[np.isfinite(fitted)]
        rows.append(
            (
                surveys.experiment_title(survey, number),
                "steady"
                if each.steady
                else survey.labels.with_unit(f"{each.start:.6g} to {each.end:.6g}", "t"),
                len(each.readings.points),
                f"{len(residuals):,} of {len(fitted):,}",
                survey.labels.with_unit(f"{np.sqrt(np.mean(residuals**2)):.3g}", "residual"),
            )
        )
    return [
        *_set_up(result),
        *([element("h2", "How the files were read")] if survey.how_read else []),
        *(account_table(each) for each in survey.how_read),
        element("h2", "The experiments"),
        table(["", "Times", "Sensors", "Readings fitted", "RMS residual"], rows),
        *([figure(surveys.all_fit_charts(result), 4)] if len(rows) > 1 else []),
        figure(surveys.state_plots(result, canvas), min(len(rows), 3)),
    ]
