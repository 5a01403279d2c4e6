"""The two ways in which a request can fail."""

from collections.abc import Iterator
from contextlib import contextmanager

Place = tuple[str | int, ...]  # the keys that lead to a value of a survey


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""

    place: Place = ()


class SolverError(RuntimeError):
    """A computation broke down. The message says what to try."""


@contextmanager
def blaming(*keys: str | int) -> Iterator[None]:
    """An InputError from inside is about what these keys lead to."""
    try:
        yield
    except InputError as error:
        error.place = (*keys, *error.place)
        raise


def blamed(error: BaseException | None) -> Place:
    """Through all errors that it has wrapped."""
    return (*error.place, *blamed(error.__cause__)) if isinstance(error, InputError) else ()
