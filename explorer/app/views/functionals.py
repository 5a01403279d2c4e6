"""The functionals, typeset."""

from explorer.app.kit import heading, paragraph
from explorer.pipeline.result import Result
from explorer.plots.typeset import typeset

_PENALTIES = {
    "gradient": r"\dfrac{{{alpha}}}{{2}} \|\nabla {m}\|^2",
    "curvature": r"\dfrac{{{alpha}}}{{2}} \|\nabla^2 {m}\|^2",
    "tv": r"{alpha} \int_\Omega |\nabla {m}|",
}


def functionals(result: Result) -> str:
    method = result.settings.method
    name = result.settings.penalty or ("curvature" if method == "joint" else "gradient")

    def penalty(number: int, unknown: str) -> str:
        return _PENALTIES[name].format(alpha=rf"\alpha_{number}", m=unknown)

    def weights(*numbers: int) -> str:
        return ", ".join(f"α{k} = {result.parameters[f'alpha{k}']:.2g}" for k in numbers)

    if method == "two-step":
        parts = [
            (
                "Step one: D",
                weights(1),
                [
                    r"\min_{q_h} \; \dfrac{1}{2} \|w_h(q_h) - w^\delta\|^2 + " + penalty(1, "q_h"),
                    r"-\nabla\cdot(q_h \nabla w_h) = f_2 z_1 - f_1 z_2, \qquad "
                    r"w^\delta = \dfrac{z_2}{z_1} - 1, \qquad D^* = \dfrac{q_h}{z_1^2}",
                ],
            ),
            (
                "Step two: σ",
                weights(2),
                [
                    r"\min_{\sigma_H \geq 0} \; "
                    r"\dfrac{1}{2} \|\zeta_H(\sigma_H) - \zeta^\delta\|^2 + "
                    + penalty(2, r"\sigma_H"),
                    r"-\nabla\cdot(D^* \nabla \zeta_H) + \sigma_H \zeta_H = f_2 - f_1, \qquad "
                    r"\zeta^\delta = z_2 - z_1",
                ],
            ),
        ]
    else:
        joint = method == "joint"
        misfit = (
            r"\sum_{i,j} \dfrac{(u_i(x_j) - z_{ij})^2}{2 s_i^2}"
            if joint
            else r"\dfrac{1}{2} \sum_i \|u_i - z_i\|^2"
        )
        penalties = penalty(1, r"\log D" if joint else "D") + " + " + penalty(2, r"\sigma")
        lines = [
            rf"\min_{{D,\ \sigma \geq 0}} \; {misfit} + {penalties}",
            r"-\nabla\cdot(D \nabla u_i) + \sigma u_i = f_i, \qquad "
            r"u_i = g \text{ on } \partial\Omega",
        ]
        parts = [("D and σ together", weights(1, 2), lines)]
    in_time = "" if result.measurements.steady else " In time, each f stands for f − ∂u/∂t."
    return "".join(
        heading(title) + paragraph(f"{used}.{in_time}", "help") + "".join(map(typeset, lines))
        for title, used, lines in parts
    )
