"""One recovery as a self-contained HTML page."""

from explorer.errors import InputError
from explorer.formatting import percent
from explorer.io.export.pages import element, figure, page, table
from explorer.io.export.snippet import python_snippet
from explorer.pipeline.result import Result
from explorer.plots import curves, fields
from explorer.plots.canvas import Canvas
from explorer.settings import OPTIONS, format_option


def as_report(result: Result) -> bytes:
    canvas, positivity = Canvas(result.domain, pixels=240), result.positivity
    used = {name: result.parameters.get(name, getattr(result.settings, name)) for name in OPTIONS}
    rows = [
        (
            OPTIONS[name].metadata["label"],
            f"{value:.3g}" if "alpha" in name else format_option(name, value),
        )
        for name, value in used.items()
        if value is not None
    ]
    parts = [element("p", f"Warning: {each}") for each in result.warnings]
    parts.append(figure(fields.result_plots(result, canvas), 3))
    history = [curves.objective_chart(result.history_rows)]
    if result.world is not None:
        history.append(curves.error_chart(result.history_rows))
        errors = [
            ("D", percent(result.error_D), percent(result.constant_error("D"))),
            ("σ", percent(result.error_sigma), percent(result.constant_error("sigma"))),
        ]
        parts.append(table(["Coefficient", "Relative L² error", "Of the best constant"], errors))
    if "D_std" in result.fields:
        parts += [element("h2", "Uncertainty"), figure(fields.uncertainty_plots(canvas, result), 3)]
    parts += [element("h2", "The positivity condition"), element("p", positivity.verdict)]
    if plots := fields.positivity_plots(canvas, positivity, result.true_positivity):
        parts.append(figure(plots, 2))
    parts += [
        element("h2", "Observations and intermediate fields"),
        figure(fields.intermediate_plots(canvas, result), 4),
        element("h2", "The fit"),
        *(
            element("p", f"{each.name}: {each.iterations} iterations; {each.reason}.")
            for each in result.steps
        ),
        figure(history, 2),
        table(["Setting", "Value"], rows),
        element("h2", "To reproduce it"),
    ]
    try:
        parts.append(element("pre", python_snippet(result)))
    except InputError as error:
        parts.append(element("p", str(error)))
    return page(f"Recovery of D and σ: {result.measurements.name}", parts)
