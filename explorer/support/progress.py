"""Shows long work on a terminal and in a notebook, and keeps quiet anywhere else."""

import sys
from collections.abc import Generator
from typing import TypeVar

from tqdm import tqdm

_QUIET_SECONDS = 2.0
Outcome = TypeVar("Outcome")


def _is_in_a_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def with_progress(label: str, work: Generator[object, None, Outcome]) -> Outcome:
    """Runs it to its end. Whatever it yields may have an `activity`, which replaces the label."""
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
