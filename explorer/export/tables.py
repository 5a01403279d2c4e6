"""Any table as CSV or as LaTeX, and a study's errors in the layout of the paper's tables."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from explorer.pipeline.studies import rates
from explorer.support.errors import InputError
from explorer.support.tables import as_text, headers_with_units

if TYPE_CHECKING:
    import pandas as pd

LAYOUTS = ("paper", "rows")
# pdfLaTeX stops at these signs, unless they are written as mathematics.
_MATHEMATICS = {
    **{sign: unicodedata.name(sign).split()[-1].lower() for sign in "αβγδεζηθκμνξπρστφχψω"},
    **{"λ": "lambda", "Δ": "Delta", "Φ": "Phi", "Ω": "Omega"},
    **{"∇": "nabla", "∂": "partial", "√": "surd", "≤": "le", "≥": "ge", "∞": "infty"},
}
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "\n": " "}
    | {sign: f"$\\{name}$" for sign, name in _MATHEMATICS.items()}
    | {"−": "$-$"}
)
_HEADERS = {
    "noise": r"$\delta$",
    "alpha1": r"$\alpha_1$",
    "alpha2": r"$\alpha_2$",
    "alpha1_rule": r"rule for $\alpha_1$",
    "alpha2_rule": r"rule for $\alpha_2$",
    "automatic1": r"automatic $\alpha_1$",
    "automatic2": r"automatic $\alpha_2$",
    "h": "$h$",
    "H": "$H$",
    "tau": r"$\tau$",
    "T1": "$T_1$",
    "T2": "$T_2$",
    "beta": r"$\beta$",
    "D": "$D$",
    "sigma": r"$\sigma$",
    "error_D": "$e_D$",
    "error_sigma": r"$e_\sigma$",
    "interior_error_D": r"$e_D$ on $\Omega'$",
    "interior_error_sigma": r"$e_\sigma$ on $\Omega'$",
    "rate_D": "order of $e_D$",
    "rate_sigma": r"order of $e_\sigma$",
}


def _chosen(table: "pd.DataFrame", columns: Sequence[str] | None) -> list[Any]:
    names = (
        [*table.columns] if columns is None else [columns] if isinstance(columns, str) else columns
    )
    for name in (name for name in names if name not in table):
        known = ", ".join(map(str, table.columns))
        raise InputError(f"The table has no column {str(name)[:40]!r}. Choose among {known}.")
    if not len(names):
        raise InputError("No column is chosen. Name at least one.")
    return [*names]


def _has_labels(table: "pd.DataFrame") -> bool:
    """Whether its index says more than the rows' numbers."""
    return table.index.dtype.kind != "i" or any(table.index.names)


def as_csv(table: "pd.DataFrame", columns: Sequence[str] | None = None) -> bytes:
    """The table with all its digits, and with text that no spreadsheet will run."""
    own = table[_chosen(table, columns)]
    own = own.set_axis([*map(as_text, headers_with_units(own))], axis=1).rename(index=as_text)
    text = own.astype(object).map(as_text).to_csv(index=_has_labels(table), lineterminator="\n")
    return text.encode()


def as_latex(
    table: "pd.DataFrame", columns: Sequence[str] | None = None, layout: str | None = None
) -> bytes:
    """A tabular for the package booktabs.

    The layout "rows" has a line for each row, and of a study only what varies beside the errors.
    The layout "paper" has the swept values across, and is the default for a table of rates.
    """
    if layout not in (None, *LAYOUTS):
        raise InputError(f"layout is {str(layout)[:40]!r}. Give {' or '.join(LAYOUTS)}.")
    if layout == "paper" or (layout is None and rates.is_of_rates(table)):
        lines = _across(table if rates.is_of_rates(table) else rates.rates_of(table), columns)
    else:
        lines = _by_rows(table, columns)
    label = r"\\ These runs commit the inverse crime." + "\n"
    return lines + label.encode() * rates.has_a_crime(table)


def _by_rows(table: "pd.DataFrame", columns: Sequence[str] | None) -> bytes:
    if columns is None and rates.is_study(table):
        quantities, names = rates.varying(table)
        seeds = ["seed"] * (table.seed.nunique() > 1)
        errors = [each for each in rates.ERRORS.values() if table[each].notna().any()]
        columns = [*names, *quantities, *seeds, *(errors or ["residual1", "residual2"])]
    own = table[_chosen(table, columns)]
    rows = [[*map(_cell, row, own.columns)] for row in own.astype(object).to_numpy()]
    header = [*map(_header, headers_with_units(own))]
    sides = "".join("r" if each.kind in "fiu" else "l" for each in own.dtypes)
    if _has_labels(table):
        rows = [[_cell(label), *row] for label, row in zip(table.index, rows, strict=True)]
        return _tabular(f"l{sides}", ["", *header], [rows])
    return _tabular(sides, header, [rows])


def _across(table: "pd.DataFrame", columns: Sequence[str] | None) -> bytes:
    """Lays out a table of rates as the paper's Table 1, with the fitted order in a last column."""
    over, groups = rates.keys_of(table)
    names = [each for each in _chosen(table, columns) if each not in (over, *groups)]
    values = table[over].drop_duplicates().to_numpy(float)
    has_orders = any(name.startswith("rate_") for name in names)
    blocks = []
    for key, series in rates.series_of(table, groups).items():
        own = series.set_index(over).reindex(values)
        label = re.sub(r"\balpha([12])\b", r"$\\alpha_\1$", _cell(rates.label_of(groups, key)))
        block = [[rf"\multicolumn{{{len(values) + 1 + has_orders}}}{{l}}{{{label}}}"]] * bool(
            groups
        )
        for name in names:
            if name.startswith("rate_"):
                errors = own[name.replace("rate", "error")].to_numpy(float)
                orders = [*own[name], rates.fitted_rate(values, errors)]
                block.append([_header(name), *(_cell(each, name) for each in orders)])
            else:
                block.append([_header(name), *map(_as_in_the_paper, own[name]), *[""] * has_orders])
        blocks.append(block)
    heads = [_cell(e, over) if over in ("h", "H") else _as_in_the_paper(e, True) for e in values]
    header = [_header(over), *heads, *["fitted"] * has_orders]
    return _tabular("c|" + "c" * len(values) + "|c" * has_orders, header, blocks)


def _as_in_the_paper(value: Any, is_exact: bool = False) -> str:
    """Writes 0.0487 as 4.87e-2. A value that was set drops its zeros, as in 5e-3."""
    if not isinstance(value, float) or not math.isfinite(value):
        return _cell(value)
    if is_exact and value.is_integer() and abs(value) < 1e6:
        return f"{value:.0f}"
    digits, _, power = f"{value:.2e}".partition("e")
    return f"{float(digits):g}e{int(power)}" if is_exact else f"{digits}e{int(power)}"


def _tabular(sides: str, header: list[str], blocks: list[list[list[str]]]) -> bytes:
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", " & ".join(header) + r" \\"]
    for block in blocks:
        lines += [r"\midrule", *(" & ".join(row) + r" \\" for row in block)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]).encode()


def _header(name: Any) -> str:
    return _HEADERS.get(name) or _cell(name)


def _cell(value: Any, column: Any = None) -> str:
    """One cell in LaTeX. A number has four digits, and its exponent as a power of ten."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value).translate(_ESCAPES)
    if column in ("rate_D", "rate_sigma"):
        return f"${value:.2f}$"
    if column in ("h", "H") and value > 0 and math.isclose(1 / value, round(1 / value)):
        return f"$1/{1 / value:.0f}$"
    digits, _, power = f"{value:.4g}".replace("inf", r"\infty").partition("e")
    return f"${digits} \\times 10^{{{int(power)}}}$" if power else f"${digits}$"
