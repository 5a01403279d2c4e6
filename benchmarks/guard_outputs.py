"""The guard's cases beside the fits: what is read, plotted, printed and written.

Each case returns numbers and texts by name, which `guard.py` records and compares.
"""

import contextlib
import dataclasses
import io
import re
import shlex
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

import explorer
from benchmarks.common import DATA, SAMPLES, run
from explorer.app.teaching.checking import compute
from explorer.app.teaching.lessons import built_in_lessons
from explorer.cli import main
from explorer.pipeline.problem import problem_to_toml
from explorer.pipeline.session import Session
from explorer.plots.canvas import Canvas
from explorer.plots.topics import TOPICS
from explorer.plots.topics.base import Context
from explorer.readers.tables.files import read_table

ROOT = DATA.parent.parent
MOST_ENTRIES = 60  # that are kept of one array, evenly spaced

NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")
# Times, pictures, paths and format versions, which differ between runs or are meant to.
INCIDENTAL = re.compile(
    r'"seconds": [\d.e-]+|[\d.]+ m?s\b|base64,[\w+/=]+|<svg.*?</svg>|\d{4}-\d\d-\d\d \d\d:\d\d'
    rf"|{re.escape(str(ROOT))}|version = \d+",
    re.DOTALL,
)
OF_EFFORT = re.compile("second|time|iteration|solve", re.IGNORECASE)


def flattened(value, name=""):
    """Yields each number, array and text in nested records with its path."""
    if dataclasses.is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from flattened(each, f"{name}/{key}")
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        entries = np.nan_to_num(value.astype(float).ravel(), nan=0, posinf=1e300, neginf=-1e300)
        yield f"{name} shape", f"{value.shape}, {np.isnan(value.astype(float)).sum()} missing"
        yield name, [np.abs(entries).mean() if entries.size else 0.0, *thinned(entries)]
    elif isinstance(value, float):
        yield from flattened(np.array(value), name)
    else:
        # The digits of a text are compared as numbers, so that rounding does not count.
        text = INCIDENTAL.sub("", str(value))
        yield name, NUMBER.sub("#", text)
        if numbers := [float(each) for each in NUMBER.findall(text)]:
            yield f"{name} numbers", np.arcsinh(thinned(numbers, 20 * MOST_ENTRIES)).tolist()


def thinned(entries, most=MOST_ENTRIES):
    return entries[:: len(entries) // most + 1]


def figures_or_refusal(action):
    try:
        return dict(flattened(action()))
    except (explorer.InputError, explorer.SolverError) as error:
        return dict(flattened(error, "refusal"))


def in_empty_folder(action):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return figures_or_refusal(action)


def contents(path):
    """Of a written file: its arrays or its text, and of a picture only that it is there."""
    if path.suffix == ".npz":
        return dict(np.load(path))
    if path.suffix == ".run":
        reopened = explorer.load_run(path)
        return {"summary": summary_of(reopened), "D": reopened.fields["D"].weights}
    if path.suffix == ".csv":
        rows = [line.split(",") for line in path.read_text("utf-8-sig").splitlines()]
        kept = [k for k, header in enumerate(rows[0]) if not OF_EFFORT.search(header)]
        return "\n".join(",".join(row[k] for k in kept if k < len(row)) for row in rows)
    if path.suffix in (".toml", ".py", ".html", ".tex"):
        return path.read_text("utf-8")
    return path.stat().st_size > 0


def written():
    return {path.name: contents(path) for path in sorted(Path().rglob("*.*"))}


def summary_of(result):
    return {key: each for key, each in result.summary().items() if key not in ("seconds", "steps")}


def readings_of(survey):
    every = [each.readings for each in survey.experiments]
    columns = [(each.points, each.times, each.values, each.std, each.lines) for each in every]
    return {"readings": columns, "warnings": survey.warnings}


def survey_as_read(path):
    survey = explorer.load_survey(path)
    explorer.save(survey, "survey.toml")
    return readings_of(survey) | {"account": survey.how_read, "saved": written()}


def problem_as_read(path):
    return problem_to_toml(explorer.load_problem(path))


def pair_as_read(path):
    return readings_of(explorer.read_measurements(path, f1=1, f2=10).survey)


def raster_as_read(path):
    points = np.random.default_rng(0).random((50, 2))
    return explorer.read_raster(path, "square")(points)


def mesh_as_read(path):
    return explorer.read_mesh(path).mesh(1e9).centres


def fixtures():
    """Every file of the tests, through each reader that a user might give it to."""
    for path in sorted([*DATA.rglob("*.*"), *SAMPLES.rglob("*.*")]):
        if path.match("problem-*.toml") or path.match("samples/*.toml"):
            readers = [problem_as_read]
        elif path.suffix == ".toml":
            readers = [] if path.name.startswith("lesson-") else [survey_as_read]
        elif path.suffix == ".run":
            readers = [contents]
        elif path.parent.name == "meshes" or path.suffix in (".msh", ".vtk"):
            readers = [mesh_as_read]
        elif path.parent.name in ("faults", "samples"):
            readers = [pair_as_read, raster_as_read]
        elif path.parent.name in ("files", "arrays"):
            readers = [table_as_read]
        else:
            readers = []
        for reader in readers:
            yield f"{reader.__name__} {path.relative_to(ROOT)}", partial(reader, path)


def table_as_read(path):
    table = read_table(path)
    return {"headers": table.headers, "columns": table.columns, "faults": table.faults}


def shown(frame):
    """Of a topic's last frame. Plots against time or iterations show effort, and no result."""
    plots = [each for each in frame.plots if not OF_EFFORT.search(f"{each.title} {each.x_label}")]
    titles = [each.title for each in frame.plots]
    facts = {name: each for name, each in frame.facts.items() if not OF_EFFORT.search(name)}
    return {"titles": titles, "plots": plots, "facts": facts, "rows": frame.rows}


def topics_of(example, names, **options):
    session, frames = Session(warm=False), {}
    result = run(session, example, **options)
    context = Context(session, example, result, Canvas(result.domain), seeds=1)
    for name in names:
        frames[name] = TOPICS[name].obstacle(result)
        if not frames[name]:
            frames[name] = shown([*filter(None, TOPICS[name].frames(context))][-1])
    return frames


def topics():
    """Each on the example that it is made for, and the quick ones on examples of other kinds."""
    for name, topic in TOPICS.items():
        yield f"topic {name}", partial(topics_of, topic.example, [name], method=topic.method)
    quick = [name for name, topic in TOPICS.items() if not topic.on_demand]
    for example in ("elliptic-2d", "parabolic-1d", "heated-rod", "aquifer", "slug-test"):
        yield f"topics of {example}", partial(topics_of, example, quick)


def lesson_as_shown(name):
    """All texts, and the plots of the first step."""
    steps = built_in_lessons()[name].steps
    _, frame = compute(Session(warm=False), steps[0], steps[0].settings)
    return {"texts": [(step.text, step.question, step.view) for step in steps]} | shown(frame)


FILES = "--out a.csv --out a.npz --out a.html --out a.run --out a.py --out a.png --out a.vtu"
ROD, PUMPING = (f"{SAMPLES}/surveys/{name}.toml" for name in ("rod", "pumping"))
COMMANDS = (
    f"recover --example elliptic-1d {FILES} --out a.toml",
    f"recover --example elliptic-2d --method joint {FILES} --out a.tif --out a.nc --json",
    f"recover --example heated-rod {FILES} --out a.toml",
    f"recover --survey {PUMPING} {FILES} --out a.toml",
    f"recover --data {SAMPLES}/steady.csv --f1 1 --f2 10 --method two-step {FILES}",
    f"recover --data {SAMPLES}/time-dependent.csv --f1 1 --f2 10 --json",
    f"recover --problem {SAMPLES}/inclusions.toml --region 0,0.6,0,1 --out a.toml",
    "recover --example elliptic-1d --alpha1 -1",
    f"check {ROD}",
    f"check {PUMPING} --json",
    f"check {SAMPLES}/steady.xlsx",
    f"predict --survey {PUMPING} --at 50,0 --times 0.1:1:4",
    f"posterior --survey {PUMPING}",
    f"posterior --survey {PUMPING} --profile D --out a.csv",
    "posterior --example heated-rod --draws 3 --json",
    f"compare {ROD} {ROD}",
    "suggest --example few-boreholes --count 2 --out a.csv",
    "simulate --example elliptic-1d --out a.csv",
    "simulate --example heated-rod --out a.toml",
    "study --example elliptic-1d --noise 1e-2,1e-3 --seeds 2 --workers 1 --out a.csv",
    "lesson",
    "lesson elimination --out a.html",
)


def command(line):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        status = main(shlex.split(line))
    return {"status": status, "printed": printed.getvalue(), "files": written()}


def cases():
    found = dict(fixtures()) | dict(topics())
    found |= {f"lesson {name}": partial(lesson_as_shown, name) for name in built_in_lessons()}
    for line in COMMANDS:
        found[f"command {line.replace(str(ROOT), '')}"] = partial(command, line)
    return {name: partial(in_empty_folder, action) for name, action in found.items()}
