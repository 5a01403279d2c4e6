"""A result's fitted constants and its outliers, as rows of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from explorer.joint.uncertainty import Constant
from explorer.pipeline.result import Result
from explorer.support.formatting import plus_minus, short
from explorer.survey.plans import numbers_of
from explorer.survey.readings import Outlier, place_of
from explorer.survey.survey import SYMBOL_OF

MOST_ROWS = 40


def constant_rows(result: Result) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table of the fitted constants, as text.

    A truth that is one number stands beside its estimate.
    """
    rows = []
    for name, each in list(result.constants.items())[:MOST_ROWS]:
        label = f"{result.observed.labels.word(name)} {result.observed.label_of(name)}".strip()
        rows.append([label, f"{plus_minus(each.value, each.std)} {each.unit or ''}".strip()])
        if result.world is not None:
            true = result.world.truth.values.get(name)
            if name in (numbers := numbers_of(result.world.problem.true_survey)):
                true = np.array([numbers[name]])
            is_uniform = true is not None and true.min() == true.max()
            rows[-1].append(f"{true[0]:.6g}" if true is not None and is_uniform else "varies")
    if (more := len(result.constants) - len(rows)) > 0:
        rows.append([f"and {more} more", ""])
    return ["Constant", "Value ± deviation", *["True"] * (result.world is not None)], rows


def interval_text(constant: Constant) -> str:
    """A constant's 95 % interval, as in "1.52 to 1.61"."""
    low, high = constant.interval
    # As many digits as tell the ends apart, and one more.
    digits = int(np.clip(np.log10(abs(constant.value) / max(high - low, 1e-300) + 1) + 3, 2, 9))
    return f"{short(low, digits)} to {short(high, digits)}"


def constant_table(result: Result) -> tuple[list[str], list[list[str]]]:
    """The table of `constant_rows` for a page, with intervals and formal standard deviations."""
    header, rows = constant_rows(result)
    for row, each in zip(rows[:MOST_ROWS], result.constants.values(), strict=False):
        row.insert(2, interval_text(each))
        row.insert(3, "" if each.formal_std is None else f"± {short(each.formal_std, 2)}")
    return [*header[:2], "95 % interval", "Formal", *header[2:]], rows


def alternative_rows(result: Result) -> list[dict[str, Any]]:
    """The survey as described, and then each alternative, with what it makes of the constants."""
    names = [name for name in result.observed.unknown if name in result.constants]
    described = {"text": "as described", "log_bayes_factor": 0.0, "constants": result.constants}
    return [
        {"description": each["text"], "log Bayes factor": round(each["log_bayes_factor"], 1) + 0.0}
        | {name: each["constants"][name]["value"] for name in names}
        for each in (described, *result.plain_alternatives)
    ]


def alternative_table(result: Result) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of `alternative_rows`, as text."""
    rows = alternative_rows(result)
    cells = [
        [text, f"{factor:.1f}", *(short(each, 4) for each in constants)]
        for text, factor, *constants in map(dict.values, rows)
    ]
    labels = result.observed.labels
    symbols = [labels.with_unit(SYMBOL_OF[name], name, "()") for name in [*rows[0]][2:]]
    return ["Description", "Log Bayes factor", *symbols], cells


def outlier_rows(outliers: Sequence[Outlier], most: int) -> tuple[list[str], list[list[str]]]:
    """The header and the first rows of a table of the readings that were set aside."""
    rows = [
        [
            str(each.line or "–"),
            each.column[:40],
            str(each.experiment),
            (each.sensor or place_of(each.at))[-40:]
            + ("" if each.t is None else f", t = {each.t:.8g}"),
            f"{each.value:.8g}",
        ]
        for each in outliers[:most]
    ]
    rows += [[f"and {len(outliers) - most:,} more", "", "", "", ""]] * (len(outliers) > most)
    return ["Line", "Column", "Experiment", "Where", "Reading"], rows
