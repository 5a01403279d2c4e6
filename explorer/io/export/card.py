"""A result as a notebook shows it: its verdicts, and a picture."""

from html import escape

from explorer.io.export.pages import element, figure
from explorer.pipeline.result import Result
from explorer.plots.standard import result_plots

_COLOURS = {"good": "#009E73", "rough": "#E69F00", "unreliable": "#D55E00"}


def as_card(result: Result) -> str:
    method = result.settings.method_in_words
    parts = [element("b", f"{result.observed.name}, by the {method} method")]
    parts += [
        f'<div style="border-left:5px solid {_COLOURS[each.level]};padding:0 .6em;margin:.3em 0">'
        f"<b>{each.level.capitalize()}</b> {escape(each.text)}</div>"
        for each in result.verdicts.values()
    ]
    parts += [element("div", f"Warning: {each}") for each in result.warnings]
    parts.append(element("div", f"Chosen: {result.origins_in_words}."))
    picture = figure(*result_plots(result)).replace("<img", '<img style="max-width:100%"', 1)
    frame = "border:1px solid #8A929E;border-radius:6px;padding:.7em;max-width:52em"
    return f'<div style="{frame}">{"".join(parts)}{picture}</div>'
