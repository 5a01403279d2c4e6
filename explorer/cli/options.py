"""The options that several commands share, and how they are read."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from explorer.fem.fields.coerce import as_domain
from explorer.paper.reading import read_measurements
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import Source, problem_of
from explorer.pipeline.problem import load_problem
from explorer.pipeline.settings import OPTIONS
from explorer.readers.meshes import read_mesh
from explorer.readers.surveys import load_survey
from explorer.support.errors import InputError
from explorer.support.typed import without_none

OF_THE_TABLE = ("f1", "f2", "g", "columns", "frame_times")  # these options go with --data


def add_problem(parser: ArgumentParser) -> Any:
    """Adds --example and --problem, and returns their group, of which exactly one must be given."""
    sources = parser.add_mutually_exclusive_group(required=True)
    sources.add_argument("--example", metavar="NAME", help=", ".join(EXAMPLES))
    sources.add_argument("--problem", metavar="FILE.toml", help="a problem file")
    return sources


def add_source(parser: ArgumentParser) -> Any:
    """Adds the options for a problem or for measured data, and returns the group of sources."""
    sources = add_problem(parser)
    sources.add_argument("--survey", metavar="FILE.toml", help="a survey file: any experiments")
    sources.add_argument(
        "--data", nargs="+", metavar="FILE", help="a table, or a pair or a stack of rasters"
    )
    group = parser.add_argument_group("for --data")
    for name, meaning in (("f1", "first source"), ("f2", "second source"), ("g", "boundary value")):
        group.add_argument(f"--{name}", help=f"the {meaning}: a number, a formula or a column")
    group.add_argument(
        "--columns", metavar="ROLE=HEADER,...", help="for instance x=East,u1=Head 2019"
    )
    group.add_argument(
        "--frame-times", metavar="FROM:TO:COUNT,...", help="of a stack of rasters; or a list"
    )
    region = parser.add_mutually_exclusive_group()
    region.add_argument("--domain", help="x0,x1[,y0,y1[,z0,z1]], disc or l-shape")
    region.add_argument("--mesh", metavar="FILE", help="a mesh file, as the domain")
    return sources


def add_settings(parser: ArgumentParser, title: str, names: Iterable[str] = OPTIONS) -> None:
    """Adds an option for each of these settings, in a group with that title."""
    group = parser.add_argument_group(title)
    for name in names:
        choices = OPTIONS[name].kind.choices
        is_a_switch = OPTIONS[name].default is False
        group.add_argument(
            f"--{name.replace('_', '-')}",
            nargs="?" if is_a_switch else None,
            const="true" if is_a_switch else None,
            metavar="|".join(choices) or "VALUE",
            help=OPTIONS[name].doc.replace("%", "%%"),
        )


def add_outputs(parser: ArgumentParser, endings: Iterable[str]) -> None:
    """Adds --out, for files with these endings, and --json."""
    parser.add_argument(
        "--out",
        action="append",
        default=[],
        metavar="FILE",
        help=f"may be repeated; the ending picks the format: {' '.join(endings)}",
    )
    add_json(parser)


def add_json(parser: ArgumentParser) -> None:
    """Adds --json."""
    meaning = "print one JSON object and nothing else"
    parser.add_argument("--json", action="store_true", help=meaning)


def add_workers(parser: ArgumentParser) -> None:
    """Adds the options that say where many fits run."""
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes; default: one per core"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def given_settings(arguments: Namespace) -> dict[str, Any]:
    """Returns the settings that the command line states, as text."""
    return without_none({name: getattr(arguments, name, None) for name in OPTIONS})


def read_source(arguments: Namespace) -> Source:
    """Reads the example, problem, survey or table that the options of `add_source` name."""
    if arguments.data:
        return read_measurements(
            arguments.data[0] if len(arguments.data) == 1 else arguments.data,
            f1=arguments.f1,
            f2=arguments.f2,
            g=arguments.g,
            domain=arguments.domain,
            mesh=arguments.mesh,
            columns=_columns(arguments.columns),
            frame_times=arguments.frame_times,
        ).survey
    for name in OF_THE_TABLE:
        if getattr(arguments, name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} goes with --data. Remove it, or edit the problem or "
                "survey file."
            )
    if arguments.survey is not None:
        if arguments.domain is not None or arguments.mesh is not None:
            raise InputError("A survey names its domain itself. Edit the key domain in its file.")
        return load_survey(arguments.survey)
    source = load_problem(arguments.problem) if arguments.example is None else arguments.example
    problem = problem_of(source)
    if problem is None or (arguments.domain is None and arguments.mesh is None):
        return source
    domain = as_domain(arguments.domain) if arguments.mesh is None else read_mesh(arguments.mesh)
    return replace(problem, domain=domain, reference_h=None)


def _columns(text: str | None) -> dict[str, str | None] | None:
    """Reads the value of --columns, as in x=East,u1=Head."""
    if text is None:
        return None
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(sign for _, sign, _ in pairs):
        raise InputError(f"--columns is {text!r}. Write pairs such as x=East,u1=Head.")
    return {role.strip(): header.strip() for role, _, header in pairs}


def warn(warnings: Iterable[str]) -> None:
    """Prints the warnings to standard error, after all that has been printed so far."""
    sys.stdout.flush()
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
