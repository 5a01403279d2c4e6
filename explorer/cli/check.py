"""Say how a survey's files, or one table, are read. Nothing is fitted."""

import argparse
import json
import sys

from explorer.readers.columns import assign_roles, unused_numbers
from explorer.readers.readings import ReadingsReader
from explorer.readers.surveys import load_survey
from explorer.readers.tables.files import as_asked, read_table
from explorer.survey.checks import check_survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="a survey file, or a table")
    source.add_argument("--survey", metavar="FILE.toml", help="a survey file")
    source.add_argument("--data", metavar="FILE", help="a table that no survey names yet")
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )


def _of_a_table(path: str) -> tuple[list[dict[str, str]], list[str]]:
    """Unless it has coordinates, each of its columns of numbers counts as a sensor."""
    table = as_asked(read_table(path), {})
    roles = assign_roles(table, {})
    entry: dict[str, object] = {"data": path}
    if not {"x", "u"} <= roles.keys():
        sensors = unused_numbers(table, {"t": roles["t"]} if "t" in roles else {})
        entry["sensors"] = {name: number for number, name in enumerate(sensors)}
    reader = ReadingsReader(entry, lambda _: table, are_sensors_alike=False)
    reader.read()
    return reader.accounts(), reader.notes


def run(arguments: argparse.Namespace) -> int:
    path = arguments.file or arguments.survey or arguments.data
    if arguments.survey or path.lower().endswith(".toml"):
        survey = load_survey(path)
        files, warnings = list(survey.how_read), [*survey.warnings, *check_survey(survey)]
    else:
        files, warnings = _of_a_table(path)
    if arguments.json:
        print(json.dumps({"files": files, "warnings": warnings}))
        return 0
    for lines in files:
        print(lines["File"])
        for label, text in list(lines.items())[1:]:
            print(f"  {label + ':':10}{text}")
    if not files:
        print(f"{path} holds its readings itself, so no other file is read.")
    sys.stdout.flush()
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return 0
