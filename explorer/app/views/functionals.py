"""The functionals, typeset."""

from explorer.app.kit import heading, paragraph
from explorer.pipeline.result import Result
from explorer.plots.typeset import typeset


def functionals(result: Result) -> str:
    settings, parts = result.settings, []
    in_time = "" if result.measurements.steady else " In time, each f stands for f − ∂u/∂t."
    for functional in settings.method_used.functionals:
        text = "\n".join(functional.lines)
        for number, unknown in functional.penalized.items():
            penalty = settings.penalty_used.latex.format(alpha=rf"\alpha_{number}", m=unknown)
            text = text.replace(f"<{number}>", penalty)
        used = ", ".join(
            f"α{k} = {result.parameters[f'alpha{k}']:.2g}" for k in functional.penalized
        )
        parts += [heading(functional.title), paragraph(f"{used}.{in_time}", "help")]
        parts += map(typeset, text.splitlines())
    return "".join(parts)
