"""Numbers and progress as people read them."""

import math
import sys
from collections.abc import Generator
from typing import TypeVar

from tqdm import tqdm


def percent(value: float | None) -> str:
    """Writes a share in per cent, with two significant digits or as a whole number."""
    if value is None:
        return "–"
    if 0 <= value < 1e-10:  # only rounding is left
        return "0 %"
    return f"{100 * value:.0f} %" if value >= 0.0995 else f"{100 * value:#.2g} %"


def counted(count: int, noun: str) -> str:
    """Writes a count with its noun, as in "1 reading" and "1,200 readings"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def plus_minus(value: float, std: float) -> str:
    """Writes a value to two digits of its std, as in 1677 ± 43 and (3.02 ± 0.70)e-3."""
    if not (0 < std < math.inf and math.isfinite(value)):
        return f"{value:.6g}"
    last = int(f"{std:.1e}".split("e")[1]) - 1
    first = math.floor(math.log10(max(abs(value), std)))
    power, last = (0 if -2 <= first <= 4 else first), max(last, first - 7)
    decimals = max(power - last, 0)
    text = f"{value / 10**power:.{decimals}f} ± {max(std, 10.0**last) / 10**power:.{decimals}f}"
    return f"({text})e{power}" if power else text


def short(value: float, digits: int) -> str:
    """Writes so many significant digits, as in 1700, 0.0059 and 3.0e-6."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    mantissa, power = f"{value:.{digits - 1}e}".split("e")
    if -3 <= int(power) <= 4:
        return f"{float(f'{mantissa}e{power}'):.{max(digits - 1 - int(power), 0)}f}"
    return f"{mantissa}e{int(power)}"


_QUIET_SECONDS = 2.0
Outcome = TypeVar("Outcome")


def _is_in_a_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def with_progress(label: str, work: Generator[object, None, Outcome]) -> Outcome:
    """Runs a generator to its end, and shows long work on a terminal or in a notebook.

    Whatever it yields may have an `activity`, which replaces the label.
    """
    in_a_notebook = _is_in_a_notebook()
    stream = sys.stdout if in_a_notebook else sys.stderr
    with tqdm(
        desc=label,
        bar_format="{desc}: step {n}, {elapsed}",
        file=stream,
        disable=not (in_a_notebook or (stream is not None and stream.isatty())),
        leave=False,
        delay=_QUIET_SECONDS,
        miniters=1,
    ) as bar:
        while True:
            try:
                event = next(work)
            except StopIteration as end:
                return end.value
            bar.set_description_str(getattr(event, "activity", label), refresh=False)
            bar.update()
