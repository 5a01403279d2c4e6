"""The functionals, typeset."""

from typing import Any

import panel as pn

from explorer.app.kit import Kit, heading, paragraph
from explorer.pipeline.result import Result

_PENALTIES = {
    "gradient": r"\frac{{{alpha}}}{{2}} \|\nabla {m}\|^2",
    "curvature": r"\frac{{{alpha}}}{{2}} \|\nabla^2 {m}\|^2",
    "tv": r"{alpha} \int_\Omega |\nabla {m}|",
}


def functionals(kit: Kit, result: Result) -> list[Any]:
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
                    rf"\min_{{q_h}} \; \frac12 \|w_h(q_h) - w^\delta\|^2 + {penalty(1, 'q_h')}",
                    r"-\nabla\cdot(q_h \nabla w_h) = f_2 z_1 - f_1 z_2, \qquad"
                    r"w^\delta = \frac{z_2}{z_1} - 1, \qquad D^* = \frac{q_h}{z_1^2}",
                ],
            ),
            (
                "Step two: σ",
                weights(2),
                [
                    r"\min_{\sigma_H \ge 0} \; \frac12 \|\zeta_H(\sigma_H) - \zeta^\delta\|^2 + "
                    + penalty(2, r"\sigma_H"),
                    r"-\nabla\cdot(D^* \nabla \zeta_H) + \sigma_H \zeta_H = f_2 - f_1, \qquad"
                    r"\zeta^\delta = z_2 - z_1",
                ],
            ),
        ]
    else:
        joint = method == "joint"
        misfit = (
            r"\sum_{i,j} \frac{(u_i(x_j) - z_{ij})^2}{2 s_i^2}"
            if joint
            else r"\frac12 \sum_i \|u_i - z_i\|^2"
        )
        penalties = penalty(1, r"\log D" if joint else "D") + " + " + penalty(2, r"\sigma")
        lines = [
            rf"\min_{{D,\ \sigma \ge 0}} \; {misfit} + {penalties}",
            r"-\nabla\cdot(D \nabla u_i) + \sigma u_i = f_i, \qquad "
            r"u_i = g \text{ on } \partial\Omega",
        ]
        parts = [("D and σ together", weights(1, 2), lines)]
    in_time = "" if result.measurements.steady else " In time, each f stands for f − ∂u/∂t."
    cards = [
        kit.column(
            "ce-card ce-fit",
            kit.html(heading(title) + paragraph(f"{used}.{in_time}", "help")),
            *(
                pn.pane.LaTeX(
                    f"$${line}$$",
                    renderer="mathjax",
                    styles={"font-size": "1.35em", "overflow-x": "auto", "padding": ".4em 0"},
                    **kit.styled(),
                )
                for line in lines
            ),
        )
        for title, used, lines in parts
    ]
    return [kit.column("ce-stack", *cards)]
