"""The functionals, typeset."""

from explorer.app.kit import heading, paragraph
from explorer.pipeline.result import Result
from explorer.plots.typeset import typeset


def functionals(result: Result) -> str:
    settings, parts = result.settings, []
    by_windows = not result.observed.steady and result.survey is None
    in_time = "In time, each f stands for f − ∂u/∂t." * by_windows
    for functional in settings.method_used.functionals:
        text, weights = "\n".join(functional.lines), []
        for k, unknown in functional.penalized.items():
            penalty = settings.penalty_used.latex.format(alpha=rf"\alpha_{k}", m=unknown)
            alpha = result.parameters.get(f"alpha{k}")  # a constant has no penalty
            text = text.replace(f" + <{k}>", "" if alpha is None else f" + {penalty}")
            weights += [] if alpha is None else [f"α{k} = {alpha:.2g}"]
        remark = f"{', '.join(weights)}. " * bool(weights) + in_time
        parts += [heading(functional.title), paragraph(remark, "help")]
        parts += map(typeset, text.splitlines())
    return "".join(parts)
