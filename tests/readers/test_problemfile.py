import json
import subprocess
import sys
from dataclasses import fields, replace

import meshio
import numpy as np
import pytest

from explorer.fem.domains import Box, LShape
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.problem import (
    Problem,
    load_problem,
    problem_from_dict,
    problem_to_dict,
    problem_to_toml,
)
from explorer.pipeline.synthetic.pairs import physics_key
from explorer.readers.meshes import read_mesh
from explorer.readers.stored import PROBLEM_KEYS
from explorer.support.errors import InputError
from explorer.support.files import Upload
from tests.helpers.folders import ROOT, SAMPLES

PUBLIC = ROOT.parent / "shared" / "data" / "public"
STORED = ROOT / "tests" / "data" / "problem-version-1.toml"
SMALL = 'version = 1\nsigma = "1 + x"\nf1 = 1\nf2 = 10\n'


def load(text, encoding="utf-8"):
    return load_problem(Upload("own.toml", text.encode(encoding)))


def test_a_version_1_file_opens_whole():
    problem = load_problem(STORED)
    assert (problem.name, problem.domain) == ("every kind of entry", LShape((0, 0), (2, 1)))
    assert (problem.T1, problem.T2, problem.window, problem.time_step) == (1.5, 4, 0.2, 0.01)
    assert problem.reference_h == 1 / 40
    assert problem.settings == {"noise": 0.001, "method": "joint", "h": "1/20"}
    point = np.array([[0.5, 0.5]])
    values = [getattr(problem, name)(point, 3.0)[0] for name in ("D", "sigma", "g", "u0", "f")]
    assert values == pytest.approx([5.5, 2, 1.5, 6, 10])


@pytest.mark.parametrize("source", [*EXAMPLES, STORED, *sorted((SAMPLES).glob("*.toml"))])
def test_a_written_problem_reopens_the_same(source):
    problem = EXAMPLES[source].problem if source in EXAMPLES else load_problem(source)
    stored = problem_to_dict(problem)
    for copy in (load(problem_to_toml(problem)), problem_from_dict(json.loads(json.dumps(stored)))):
        assert physics_key(copy) == physics_key(problem)
        assert problem_to_dict(copy) == stored


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files_and_curly_quotes(encoding):
    assert load((SMALL + "D = “2 + x²”\n").replace("\n", "\r\n"), encoding).D.text == "2 + x²"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 99\nnovelty = 1", "version 99.*Upgrade"),
        (SMALL, "has no D"),
        (SMALL + "d = 2", "Did you mean D"),
        (SMALL + "D = 2 + x", "line 5"),
        (SMALL + 'D = "2 +"', "own.toml: D: The formula"),
        (SMALL + "D = 2\nnoise = 0.1", r"under a line \[settings\]"),
        (SMALL + "D = 2\nsettings = 3", "not a table"),
        (SMALL + "D = 2\n[settings]\nnois = 0.1", "Did you mean noise"),
        (SMALL + '[domain]\nshape = "disc"\nD = 2', "above the first"),
        (SMALL + "D = 2\n[domain]\nlower = [0, 0]\nupper = [1]", "Give 2 numbers"),
        (SMALL + "[D]\nformula = 1\nbumps = [{centre = [0, 0], height = 1}]", "radius is missing"),
        (SMALL + '[D.values]\nshape = [1e6, 1e6]\nfloat64_zlib_base64 = ""', "at most"),
        (SMALL + "D = " + "[" * 5000, "not valid TOML"),
        (SMALL + "D" + ".base" * 5000 + " = 1", "too deeply"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_python_code_is_not_written():
    with pytest.raises(InputError, match="function for D is Python code"):
        problem_to_toml(replace(load(SMALL + "D = 2"), D=lambda x, y: 1 + x))


def write_quads(path, **options):
    """A unit square of four quadrilaterals at z = 7, beside a node that no cell uses."""
    points = [(9, 9, 9), *((x / 2, y / 2, 7) for y in range(3) for x in range(3))]
    quads = np.array([1, 2, 4, 5])[:, None] + [0, 1, 4, 3]
    meshio.write_points_cells(path, np.array(points, float), [("quad", quads)], **options)


def test_other_files_are_read_beside_a_path_but_never_for_an_upload(tmp_path):
    write_quads(tmp_path / "site.vtu")
    (tmp_path / "k.txt").write_text("0 1\n2 3\n")
    grid, mesh = '[D]\nfile = "k.txt"\nrange = [1, 4]\n', '[domain]\nmesh = "site.vtu"\n'
    (tmp_path / "own.toml").write_text(SMALL + grid + mesh)
    problem = load_problem(tmp_path / "own.toml")
    assert problem.D(np.array([[1.0, 0.0]])) == 4
    assert physics_key(load(problem_to_toml(problem))) == physics_key(problem)
    for text in (grid, "D = 1\n" + mesh):
        with pytest.raises(InputError, match="was not uploaded with it"):
            load(SMALL + text.replace('= "', f'= "{tmp_path.as_posix()}/'))


def test_a_mesh_loses_unused_nodes_and_flat_axes(tmp_path):
    write_quads(tmp_path / "site.msh", file_format="gmsh22", binary=False)
    domain = read_mesh(tmp_path / "site.msh")
    assert (domain.points.shape, domain.cells.shape) == ((9, 2), (8, 3))
    assert Box(domain.lower, domain.upper) == Box.unit(2) and domain.convex


def test_a_damaged_mesh_is_an_input_error_and_prints_nothing(tmp_path, capsys):
    write_quads(tmp_path / "site.msh", file_format="gmsh22", binary=False)
    whole = (tmp_path / "site.msh").read_bytes()
    for name, content in [("a.msh", whole[:200]), ("a.vtu", b"junk"), ("a.xdmf", b"<Xdmf/>")]:
        with pytest.raises(InputError, match=name):
            read_mesh(Upload(name, content))
    assert capsys.readouterr().out == ""


def test_a_mesh_reader_that_never_ends_is_stopped(monkeypatch):
    monkeypatch.setattr("explorer.readers.isolated._SECONDS", 1)
    with pytest.raises(InputError, match="may be damaged"):
        read_mesh(Upload("cut.ply", b"ply\n"))


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public data are not part of the repository")
@pytest.mark.parametrize(
    ("name", "nodes", "convex"), [("annulus", 60, False), ("square", 109, True)]
)
def test_public_meshes_are_domains(name, nodes, convex):
    domain = read_mesh(PUBLIC / f"{name}.msh")
    assert (domain.points.shape, domain.convex) == ((nodes, 2), convex)


@pytest.mark.parametrize(
    "call",
    [
        "Problem(D=1, sigma=1, f1=1, f2=2, settings={'method': 'guess'})",
        "load_problem('problem.toml')",
    ],
)
def test_a_problems_settings_are_checked_even_by_a_programs_first_call(call, tmp_path):
    text = 'D = 1\nsigma = 1\nf1 = 1\nf2 = 2\n[settings]\nmethod = "guess"\n'
    (tmp_path / "problem.toml").write_text(text)
    code = f"import explorer; explorer.{call}"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "method is 'guess'. Give one of two-step" in run.stderr


def test_the_keys_of_a_problem_file_are_the_arguments_of_a_problem():
    arguments = [each.name for each in fields(Problem)]
    assert arguments == [*PROBLEM_KEYS, "inputs"]
