"""The commands that read, write or copy the user's files: check, simulate, lesson and samples."""

import codecs
import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from explorer import api
from explorer.cli import options
from explorer.pipeline.plan import OF_THE_DATA
from explorer.pipeline.problem import load_problem
from explorer.readers.columns import assign_roles, unused_numbers
from explorer.readers.readings import ReadingsReader
from explorer.readers.surveys import load_survey
from explorer.readers.tables.files import as_asked, read_table
from explorer.support.errors import InputError
from explorer.support.files import check_writable, write_file, write_files
from explorer.support.formatting import counted
from explorer.support.process import one_blas_thread
from explorer.support.tables import rows_as_csv
from explorer.survey.checks import check_survey

_PACKAGE = Path(__file__).parent.parent


def check_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `check`."""
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="a survey file, or a table")
    source.add_argument("--survey", metavar="FILE.toml", help="a survey file")
    source.add_argument("--data", metavar="FILE", help="a table that no survey names yet")
    options.add_json(parser)


def _of_a_table(path: str) -> tuple[list[dict[str, str]], list[str]]:
    """Reads a table alone, and returns the accounts of how it was read, and the warnings.

    Unless it has coordinates, each of its columns of numbers counts as a sensor.
    """
    table = as_asked(read_table(path), {})
    roles = assign_roles(table, {})
    entry: dict[str, object] = {"data": path}
    if not {"x", "u"} <= roles.keys():
        sensors = unused_numbers(table, {"t": roles["t"]} if "t" in roles else {})
        entry["sensors"] = {name: number for number, name in enumerate(sensors)}
    reader = ReadingsReader(entry, lambda _: table, are_sensors_alike=False)
    reader.read()
    return reader.accounts(), reader.notes


def check(arguments: Namespace) -> None:
    """Say how a survey's files, or one table, are read. Nothing is fitted."""
    path = arguments.file or arguments.survey or arguments.data
    if arguments.survey or path.lower().endswith(".toml"):
        survey = load_survey(path)
        files = list(survey.how_read)
        warnings = [*survey.warnings, *check_survey(survey)]
    else:
        files, warnings = _of_a_table(path)
    if arguments.json:
        print(json.dumps({"files": files, "warnings": warnings}))
        return
    for lines in files:
        print(lines["File"])
        for label, text in list(lines.items())[1:]:
            print(f"  {label + ':':10}{text}")
    if not files:
        print(f"{path} holds its readings itself, so no other file is read.")
    options.warn(warnings)


def simulate_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `simulate`."""
    options.add_problem(parser)
    options.add_settings(parser, "settings", OF_THE_DATA)
    parser.add_argument(
        "--out", required=True, metavar="FILE", help=".toml for a survey, .csv for the paper's pair"
    )


def simulate(arguments: Namespace) -> None:
    """Write the noisy readings of an example or a problem, without its truth."""
    problem = arguments.example or load_problem(arguments.problem)
    check_writable(arguments.out)
    api.save(api.simulate(problem, **options.given_settings(arguments)), arguments.out)


def lesson_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `lesson`."""
    parser.add_argument("name", nargs="?", help="a lesson's name or number, or a .toml file")
    parser.add_argument(
        "--out",
        metavar="FILE",
        help=".html: an offline page; .toml: a copy to edit. Without it, the claims are checked",
    )
    parser.add_argument("--no-solutions", action="store_true", help="leaves them out of the page")
    parser.add_argument("--challenge", metavar="NAME", help="ends the page with it, such as 1d-7")


def lesson(arguments: Namespace) -> int:
    """List the lessons, check one, copy it, or export it as an offline page."""
    from explorer.app.teaching.checking import false_claims
    from explorer.app.teaching.homework import homework_page
    from explorer.app.teaching.lessons import TRACKS, built_in_lessons, find_lesson, number_of

    is_for_a_page = arguments.no_solutions or arguments.challenge
    if is_for_a_page and not (arguments.out or "").lower().endswith(".html"):
        raise InputError("--no-solutions and --challenge are for a page. Add --out FILE.html.")
    if arguments.name is None:
        if arguments.out:
            raise InputError("--out needs a lesson. Name one; `lesson` alone lists them.")
        for track, names in TRACKS.items():
            print(track)
            for name in names:
                print(f"{number_of(name):>4}  {name:15} {built_in_lessons()[name].title}")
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
        content = lesson.content
        if suffix == ".html":
            content = homework_page(lesson, not arguments.no_solutions, arguments.challenge or "")
        write_file(arguments.out, content)
    return 0


def collect_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `collect`."""
    parser.add_argument("folder", help="with the files that the students have handed in")
    parser.add_argument("--out", required=True, metavar="FILE.csv")


def collect(arguments: Namespace) -> None:
    """Gather the answers to exported lessons in one table, and score their challenges."""
    from explorer.app.teaching.collecting import collected, files_in

    folder, out = Path(arguments.folder), Path(arguments.out)
    if out.suffix.lower() != ".csv":
        raise InputError(f"Cannot write the table as {out}. End its name in .csv.")
    check_writable(out)
    with one_blas_thread():
        rows, remarks = collected(folder, files_in(folder, out))
    for each in remarks:
        print("".join(sign if sign.isprintable() else "?" for sign in each), file=sys.stderr)
    if not rows:
        raise InputError(f"{folder} holds no file of answers. Put the students' .json files there.")
    content = codecs.BOM_UTF8 + rows_as_csv(rows)  # by which Excel knows the encoding
    if out.is_file() and out.read_bytes() not in (b"", content):
        raise InputError(f"{out} exists, and may hold your marks. Name another file.")
    write_file(out, content)
    print(f"{out} has {counted(len(rows), 'row')}.")


def samples_arguments(parser: ArgumentParser) -> None:
    """Declares the arguments of `samples`."""
    parser.add_argument("folder", nargs="?", default="samples", help="default: samples")


def _files() -> dict[Path, Path]:
    """Returns each sample's path by its place in the copy.

    A wheel holds the samples inside the package, and a checkout beside it.
    """
    folders = {Path(): _PACKAGE / "samples"}
    if not folders[Path()].is_dir():
        root = _PACKAGE.parent
        folders = {Path(): root / "assets" / "samples", Path("notebooks"): root / "notebooks"}
    return {
        place / path.relative_to(folder): path
        for place, folder in folders.items()
        for path in sorted(folder.rglob("*"))
        if path.is_file() and path.parent.name != ".ipynb_checkpoints"
    }


def samples(arguments: Namespace) -> None:
    """Copy the sample files and the notebooks into a folder."""
    folder = Path(arguments.folder)
    files = _files()
    changed = []
    missing: dict[Path, bytes] = {}
    try:
        for place, path in files.items():
            target = folder / place
            content = path.read_bytes()
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                missing[target] = content
            elif target.read_bytes() != content:
                changed.append(str(place))
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another.") from error
    write_files(missing)
    print(f"{len(files)} files are in {folder}.")
    if changed:
        print(f"These differ from the originals and are left as they are: {', '.join(changed)}.")
