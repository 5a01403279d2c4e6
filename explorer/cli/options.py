"""Options that several commands share."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from explorer.fem.fields.coerce import as_domain
from explorer.paper.reading import read_measurements
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import Source, problem_of
from explorer.pipeline.settings import OPTIONS, describe_option
from explorer.readers.meshes import read_mesh
from explorer.readers.problems import load_problem
from explorer.readers.surveys import load_survey
from explorer.support.errors import InputError


def add_problem(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of sources, of which exactly one must be given."""
    sources = parser.add_mutually_exclusive_group(required=True)
    sources.add_argument("--example", metavar="NAME", help=", ".join(EXAMPLES))
    sources.add_argument("--problem", metavar="FILE.toml", help="a problem file")
    return sources


def add_source(parser: argparse.ArgumentParser) -> Any:
    """Likewise, and with measured data among them."""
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


def add_settings(
    parser: argparse.ArgumentParser, title: str, names: Iterable[str] = OPTIONS
) -> None:
    group = parser.add_argument_group(title)
    for name in names:
        choices = OPTIONS[name].metadata["kind"].choices
        group.add_argument(
            f"--{name.replace('_', '-')}",
            metavar="|".join(choices) or "VALUE",
            help=describe_option(name).replace("%", "%%"),
        )


def add_outputs(parser: argparse.ArgumentParser, endings: Iterable[str]) -> None:
    parser.add_argument(
        "--out",
        action="append",
        default=[],
        metavar="FILE",
        help=f"may be repeated; the ending picks the format: {' '.join(endings)}",
    )
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes; default: one per core"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        name: value for name in OPTIONS if (value := getattr(arguments, name, None)) is not None
    }


def read_source(arguments: argparse.Namespace) -> Source:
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
    for name in ("f1", "f2", "g", "columns", "frame_times"):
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
    if text is None:
        return None
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(sign for _, sign, _ in pairs):
        raise InputError(f"--columns is {text!r}. Write pairs such as x=East,u1=Head.")
    return {role.strip(): header.strip() for role, _, header in pairs}
