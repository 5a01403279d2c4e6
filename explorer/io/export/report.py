"""One recovery as a self-contained HTML page."""

import numpy as np

from explorer.diagnostics.parts import parts_in_words
from explorer.errors import InputError
from explorer.io.export.constants import alternative_table, constant_table
from explorer.io.export.outliers import outlier_rows
from explorer.io.export.pages import account_table, element, figure, page, table
from explorer.io.export.snippet import python_snippet
from explorer.model.survey import SYMBOL_OF
from explorer.pipeline.result import Result
from explorer.plots import curves, fields, surveys
from explorer.plots.canvas import Canvas
from explorer.plots.standard import result_plots
from explorer.settings import OPTIONS, format_option
from explorer.support.formatting import percent


def as_report(result: Result) -> bytes:
    canvas = Canvas(result.domain, pixels=240)
    used = {name: result.parameters.get(name, getattr(result.settings, name)) for name in OPTIONS}
    rows = [
        (
            OPTIONS[name].metadata["label"],
            f"{value:.3g}" if "alpha" in name else format_option(name, value),
        )
        for name, value in used.items()
        if value is not None and name not in result.settings.method_used.ignores
    ]
    parts = [element("p", f"{v.level.capitalize()}: {v.text}") for v in result.verdicts.values()]
    parts += [element("p", f"Warning: {each}") for each in result.warnings]
    parts += [element("p", each) for each in parts_in_words(result.by_region)]
    if result.constants:
        parts.append(table(*constant_table(result)))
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
    ]
    try:
        parts.append(element("pre", python_snippet(result)))
    except InputError as error:
        parts.append(element("p", str(error)))
    return page(f"Recovery of D and σ: {result.observed.name}", parts)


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
        *([element("h2", "How the files were read")] if survey.how_read else []),
        *(account_table(each) for each in survey.how_read),
        element("h2", "The experiments"),
        table(["", "Times", "Sensors", "Readings fitted", "RMS residual"], rows),
        *([figure(surveys.all_fit_charts(result), 4)] if len(rows) > 1 else []),
        figure(surveys.state_plots(result, canvas), min(len(rows), 3)),
    ]
