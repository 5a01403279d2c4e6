"""The command line.

A command is a function that takes the parsed arguments, and whose docstring is its help text. A
second function, named after it, declares those arguments.
"""

import argparse
import errno
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from typing import NoReturn

from explorer.support.errors import InputError, SolverError
from explorer.support.files import recording


class _Parser(argparse.ArgumentParser):
    """Reports a wrong command line as any other bad input, in one line and without the usage."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    # They are imported late, so that Ctrl-C is quiet from the start.
    from explorer.cli import files, recover, serve, studies

    parser = _Parser(
        prog="coefficient-explorer",
        description="Recover D and σ in -∇·(D∇u) + σu = f. With no command, it opens the app.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=version("coefficient-explorer"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for run, add_arguments in (
        (serve.serve, serve.serve_arguments),
        (files.check, files.check_arguments),
        (recover.recover, recover.recover_arguments),
        (recover.predict, recover.predict_arguments),
        (recover.posterior, recover.posterior_arguments),
        (recover.compare, recover.compare_arguments),
        (recover.suggest, recover.suggest_arguments),
        (files.simulate, files.simulate_arguments),
        (studies.study, studies.study_arguments),
        (studies.reproduce, studies.reproduce_arguments),
        (files.lesson, files.lesson_arguments),
        (files.collect, files.collect_arguments),
        (files.samples, files.samples_arguments),
    ):
        command = commands.add_parser(
            run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        add_arguments(command)
        command.set_defaults(command=run)
    return parser


def _prepared(words: Sequence[str]) -> list[str]:
    """Supplies the default command, and lets a value start with a minus, as in --domain -1,1."""
    prepared: list[str] = []
    for word in words:
        last = prepared[-1] if prepared else ""
        is_negative = word.startswith("-") and not word.startswith("--") and word != "-h"
        if is_negative and last.startswith("--") and "=" not in last:
            prepared[-1] += f"={word}"
        else:
            prepared.append(word)
    first = prepared[0] if prepared else "-"
    names_a_command = not first.startswith("-") or first in ("-h", "--help", "--version")
    return prepared if names_a_command else ["serve", *prepared]


def _failed(message: object, status: int) -> int:
    print(f"coefficient-explorer: {message}", file=sys.stderr)
    return status


def _drop_the_output() -> None:
    """Discards what could not be written, or Python would try again as it ends."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(words: Sequence[str] | None = None) -> int:
    """Runs a command line, and returns 0, or 1 if a computation failed, or 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot print σ
    try:
        arguments = _parser().parse_args(_prepared(sys.argv[1:] if words is None else words))
        with recording():  # so that no command writes over a file that it has read
            status = arguments.command(arguments) or 0
        sys.stdout.flush()
        return status
    except InputError as error:
        return _failed(error, 2)
    except SolverError as error:
        return _failed(error, 1)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        _drop_the_output()
        return 0
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG):
            raise
        with suppress(OSError):
            _drop_the_output()
        return _failed("The disk is full. Free some space.", 2)
    except MemoryError:
        return _failed("Out of memory. Choose coarser meshes.", 1)
    except KeyboardInterrupt:
        return _failed("Interrupted.", 130)
