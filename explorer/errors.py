"""The two ways in which a request can fail."""


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""


class SolverError(RuntimeError):
    """A computation broke down. The message says what to try."""
