"""List the lessons, check one, copy it, or export it as an offline page."""

import argparse
import sys
from pathlib import Path

from explorer.support.errors import InputError
from explorer.support.files import check_writable, write_file
from explorer.support.process import one_blas_thread


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="a lesson's name or number, or a .toml file")
    parser.add_argument(
        "--out",
        metavar="FILE",
        help=".html: an offline page; .toml: a copy to edit. Without it, the claims are checked",
    )


def run(arguments: argparse.Namespace) -> int:
    from explorer.app.teaching.checking import false_claims, offline_page
    from explorer.app.teaching.lessons import built_in_lessons, find_lesson

    if arguments.name is None:
        if arguments.out:
            raise InputError("--out needs a lesson. Name one; `lesson` alone lists them.")
        for number, (name, lesson) in enumerate(built_in_lessons().items(), start=1):
            print(f"{number}  {name:15} {lesson.title}")
        return 0
    lesson = find_lesson(arguments.name)
    with one_blas_thread():
        if arguments.out is None:
            problems = false_claims(lesson)
            count = sum(len(step.claims) for step in lesson.steps)
            print(f"{count - len(problems)} of {count} claims hold.")
            print("\n".join(problems), end="\n" * bool(problems), file=sys.stderr)
            return 1 if problems else 0
        suffix = Path(arguments.out).suffix.lower()
        if suffix not in (".html", ".toml"):
            raise InputError(
                f"Cannot tell the format of {arguments.out}. End its name in .html or .toml."
            )
        check_writable(arguments.out)
        out = Path(arguments.out)
        if suffix == ".toml" and out.is_file() and out.read_bytes() not in (b"", lesson.content):
            raise InputError(f"{out} exists, and may hold your edits. Name another file.")
        write_file(arguments.out, offline_page(lesson) if suffix == ".html" else lesson.content)
    return 0
