"""Building blocks of self-contained HTML pages. Every text that passes through is escaped."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape

from explorer.plots.spec import Plot

_EXPONENT = re.compile(r"[\d)]e-\d")
_LONGEST_NUMBERS = 24  # characters
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { font-size: 1.7rem; } h2 { font-size: 1.25rem; margin-top: 2.2rem; }
img { max-width: 100%; } input[type=range] { width: min(100%, 28rem); vertical-align: middle; }
.table { overflow-x: auto; } table { border-collapse: collapse; font-size: .9rem; margin: .6rem 0; }
th, td { border-bottom: 1px solid #d8dde5; padding: .25rem .7rem; text-align: left; }
pre { background: #f3f5f8; padding: .8rem; overflow-x: auto; max-height: 24rem; }
@media print {
  body { font-size: 10pt; margin: 0; max-width: none; } h2, h3 { break-after: avoid; }
  img, tr, pre { break-inside: avoid; } .table { overflow: visible; }
  pre { max-height: none; white-space: pre-wrap; overflow-wrap: anywhere; }
}
"""


def page(title: str, parts: Iterable[str], script: str = "") -> bytes:
    """A whole HTML file with that title, from parts that are HTML already."""
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>\n"
        + "\n".join(parts)
        + (f"<script>{script}</script>" if script else "")
        + "</html>"
    ).encode()


def element(tag: str, text: str) -> str:
    """The text, escaped, inside that tag."""
    return f"<{tag}>{escape(text)}</{tag}>"


def _cell(text: str) -> str:
    """A cell of a table. A short number is kept from breaking at the minus of its exponent."""
    if _EXPONENT.search(text) and len(text) <= _LONGEST_NUMBERS:
        return f'<td style="white-space: nowrap">{escape(text)}</td>'
    return element("td", text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """An HTML table, which scrolls sideways if it is too wide."""
    head = "".join(element("th", name) for name in header)
    body = "".join(f"<tr>{''.join(_cell(str(each)) for each in row)}</tr>" for row in rows)
    return f'<div class="table"><table><tr>{head}</tr>{body}</table></div>'


def figure(plots: Sequence[Plot], columns: int) -> str:
    """The plots as an SVG image that is embedded in the page."""
    from explorer.plots.static import render

    picture = base64.b64encode(render(plots, columns, "svg")).decode()
    described = escape("; ".join(plot.title for plot in plots))
    return f'<img alt="{described}" src="data:image/svg+xml;base64,{picture}">'


def formula(latex: str) -> str:
    """A formula in LaTeX as a picture within the page."""
    from explorer.plots.static import typeset

    return typeset(latex)


def account_table(lines: dict[str, str]) -> str:
    """The table that says how one file was read. Its first entry is the header."""
    header, *rows = lines.items()
    return table(header, rows)
