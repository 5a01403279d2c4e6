"""The standard figure of a result."""

from dataclasses import replace

from explorer.pipeline.result import Result
from explorer.plots.canvas import Canvas
from explorer.plots.coefficients import coefficient_plots
from explorer.plots.regions import with_region
from explorer.plots.spec import SYMBOL_OF, Plot
from explorer.plots.survey_figure import survey_figure


def result_plots(result: Result, canvas: Canvas | None = None) -> tuple[list[Plot], int]:
    """With its number of columns. For the paper's pair it has a row for D and a row for σ."""
    canvas = canvas or Canvas(result.domain, pixels=240)
    if result.survey is not None:
        plots, columns = survey_figure(result, canvas), 4
    else:
        rows = [
            coefficient_plots(
                name, canvas, result.fields, result.problem, result.outliers, result.known_verdicts
            )
            for name in SYMBOL_OF
        ]
        plots, columns = [*rows[0], *rows[1]], 3
    if region := result.settings.region_used:
        plots = [replace(with_region(p, region, result.domain), selects=False) for p in plots]
    return plots, columns
