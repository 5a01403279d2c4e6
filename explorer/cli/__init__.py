"""The command line."""

import argparse
import errno
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from typing import NoReturn

from explorer.support.errors import InputError, SolverError
from explorer.support.files import recording

# Each is a module here. They are imported late, so that Ctrl-C is quiet from the start.
_COMMANDS = (
    "serve",
    "check",
    "recover",
    "predict",
    "posterior",
    "compare",
    "suggest",
    "simulate",
    "study",
    "reproduce",
    "lesson",
    "samples",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="coefficient-explorer",
        description="Recover D and σ in -∇·(D∇u) + σu = f. With no command, it opens the app.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=version("coefficient-explorer"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in _COMMANDS:
        module = import_module(f"explorer.cli.{name}")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(command=module.run)
    return parser


def _prepared(words: Sequence[str]) -> list[str]:
    """Supplies the default command, and lets a value start with a minus, as in --domain -1,1."""
    prepared: list[str] = []
    for word in words:
        follows_option = (
            bool(prepared) and prepared[-1].startswith("--") and "=" not in prepared[-1]
        )
        if follows_option and word.startswith("-") and not word.startswith("--") and word != "-h":
            prepared[-1] += f"={word}"
        else:
            prepared.append(word)
    if not prepared or (
        prepared[0].startswith("-") and prepared[0] not in ("-h", "--help", "--version")
    ):
        prepared.insert(0, "serve")
    return prepared


def main(words: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if a computation failed, or 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot print σ
    try:
        arguments = _parser().parse_args(_prepared(sys.argv[1:] if words is None else words))
        with recording():  # so that no command writes over a file that it has read
            status = int(arguments.command(arguments))
        sys.stdout.flush()
        return status
    except (InputError, SolverError) as error:
        print(f"coefficient-explorer: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG):
            raise
        print("coefficient-explorer: The disk is full. Free some space.", file=sys.stderr)
        with suppress(OSError):  # or Python would try to write the rest as it ends
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 2
    except MemoryError:
        print("coefficient-explorer: Out of memory. Choose coarser meshes.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("coefficient-explorer: Interrupted.", file=sys.stderr)
        return 130
