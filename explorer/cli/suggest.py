"""Say where a further sensor, source or well would lower the uncertainty most."""

import argparse
import json
import sys

from explorer.cli import options
from explorer.cli.recover import add_recovery, result_of
from explorer.export.formats import SUGGESTION_FORMATS, export_suggestions, suffix_of
from explorer.pipeline.session import Session
from explorer.pipeline.suggestions import BOTH, Wish, suggesting
from explorer.support.files import write_files
from explorer.support.formatting import with_progress
from explorer.support.process import one_blas_thread


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to suggest")
    group.add_argument("--what", default="sensor", metavar="sensor|source", help="default: sensor")
    group.add_argument("--count", default="3", metavar="N", help="default: 3")
    group.add_argument(
        "--target", default=BOTH, metavar="D|sigma|c|both", help="whose uncertainty is to fall"
    )
    group.add_argument(
        "--within", metavar="x0,x1,y0,y1|boundary", help="where it is possible to measure"
    )
    add_recovery(parser)
    options.add_outputs(parser, SUGGESTION_FORMATS)


def run(arguments: argparse.Namespace) -> int:
    wish = Wish.parse(arguments.what, arguments.target, arguments.count, arguments.within)
    for path in arguments.out:
        suffix_of(path)
    result = result_of(arguments, suffix_of, method="joint")
    with one_blas_thread():
        found = with_progress("Comparing places", suggesting(result, wish, Session()))
    write_files({path: export_suggestions(found, path) for path in arguments.out})
    if arguments.json:
        told = {"what": found.noun, "targets": found.targets, "suggestions": found.rows}
        print(json.dumps(told | {"warnings": found.warnings}, allow_nan=False))
        return 0
    print("\n".join([*found.in_words(), *found.recipe]), flush=True)
    for warning in found.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return 0
