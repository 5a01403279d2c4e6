import io
import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import explorer
from explorer.export.snippet import python_snippet
from tests.helpers.folders import ROOT, SAMPLES

SOURCES = {
    "example": lambda: explorer.recover("parabolic-1d", sigma_boundary="exact", window=0.01),
    "file": lambda: explorer.recover(
        explorer.load_problem(SAMPLES / "inclusions.toml"), h=1 / 16, H=1 / 12
    ),
    "formulas": lambda: explorer.recover(
        explorer.Problem(domain=[1, 3], D="1 + x", sigma=1, f1=1, f2=9), method="coupled"
    ),
    "data": lambda: explorer.recover(
        explorer.read_measurements(SAMPLES / "time-dependent.csv", f1=1, f2=10), method="joint"
    ),
}


@pytest.fixture(scope="module", params=SOURCES)
def result(request):
    return SOURCES[request.param]()


def test_a_saved_run_reopens_identically(result, tmp_path):
    explorer.save(result, tmp_path / "a.run")
    again, points = explorer.load_run(tmp_path / "a.run"), result.measurements.points
    assert again.summary() == result.summary() and again.settings == result.settings
    pd.testing.assert_frame_equal(again.history, result.history, check_exact=True)
    for name, field in result.fields.items():
        assert np.array_equal(again.fields[name](points), field(points))
    assert np.array_equal(again.measurements.second.values, result.measurements.second.values)
    assert python_snippet(again) == python_snippet(result)


def test_the_snippet_reproduces_the_result(result):
    names = {}
    exec(python_snippet(result), names)
    assert np.array_equal(names["result"].sigma.weights, result.sigma.weights)


def test_field_files_hold_the_fields(result, tmp_path):
    for suffix in ("csv", "npz", "vtu"):
        explorer.save(result, tmp_path / f"fields.{suffix}")
    points, dimension = result.measurements.points, result.domain.dimension
    table = pd.DataFrame(np.genfromtxt(tmp_path / "fields.csv", delimiter=",", names=True))
    bands = ["D_std", "sigma_std"] * (result.settings.method == "joint")
    assert list(table) == [*"xy"[:dimension], "D", "sigma", *bands]
    assert np.array_equal(table.iloc[:, :dimension], points)
    np.testing.assert_allclose(table.D, result.D(points), rtol=1e-8)
    assert np.array_equal(np.load(tmp_path / "fields.npz")["sigma"], result.sigma(points))
    mesh = meshio.read(tmp_path / "fields.vtu")
    np.testing.assert_allclose(mesh.point_data["D"], result.D(mesh.points[:, :dimension]))


def test_a_run_of_format_version_1_still_opens():
    run = explorer.load_run(ROOT / "tests" / "data" / "run-version-1.run")
    stored = json.loads(
        (ROOT / "tests" / "data" / "run-version-1.json").read_text(encoding="utf-8")
    )
    assert run.error_D == stored["error_D"]
    assert run.settings.chosen() == stored["settings"] | {"method": "two-step"}
    assert run.D(stored["points"]) == pytest.approx(stored["D"], rel=1e-12)
    assert run.sigma(stored["points"]) == pytest.approx(stored["sigma"], rel=1e-12)
    assert len(run.history) == stored["iterates"] and run.problem.D.text == "2 + x*y"


def test_a_truth_given_as_a_function_is_saved_as_samples(tmp_path):
    result = explorer.recover(
        explorer.Problem(domain=[0, 1], D=lambda x: 2 + x**2, sigma=1, f1=1, f2=9)
    )
    explorer.save(result, tmp_path / "a.run")
    assert explorer.load_run(tmp_path / "a.run").error_D == result.error_D


def test_damaged_and_newer_runs_get_a_message(tmp_path):
    content, path = (ROOT / "tests" / "data" / "run-version-1.run").read_bytes(), tmp_path / "a.run"
    for damaged in (b"", b"x,y", content[:500], content[:300] + b"\0" * 50 + content[350:]):
        path.write_bytes(damaged)
        with pytest.raises(explorer.InputError, match="damaged"):
            explorer.load_run(path)
    header = json.dumps({"format": "coefficient-explorer run", "version": 99}).encode()
    np.savez(buffer := io.BytesIO(), header=np.frombuffer(header, np.uint8))
    path.write_bytes(buffer.getvalue())
    with pytest.raises(explorer.InputError, match=r"version 99.*Upgrade"):
        explorer.load_run(path)


@pytest.mark.slow
def test_figures_and_the_report(tmp_path):
    problem = replace(
        explorer.examples()["elliptic-2d"], name="<script>alert(1)</script>", reference_h=1 / 40
    )
    result = explorer.recover(problem, method="joint")
    for suffix in ("png", "svg", "html"):
        explorer.save(result, tmp_path / f"a.{suffix}")
    image = Image.open(tmp_path / "a.png")
    assert image.width >= 2400 and len(set(image.resize((60, 40)).tobytes())) > 100
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<script>" not in report and "&lt;script&gt;alert(1)" in report
    assert "http" not in "".join(part.partition('"')[2] for part in report.split("base64,"))
    assert report.count("<img") == 6 and "Fit: u2" in report


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("precious")

    def disk_full(self, content):
        with self.open("wb") as stream:
            stream.write(content[:10])
        raise OSError(28, "No space left on device")

    result = explorer.recover("elliptic-1d")
    monkeypatch.setattr(Path, "write_bytes", disk_full)
    with pytest.raises(explorer.InputError, match="No space left"):
        explorer.save(result, path)
    assert path.read_text() == "precious" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["elliptic-1d", "bumps-2d"])
def test_plot_shows_the_recovered_field(name):
    import holoviews as hv

    result = explorer.recover(name)
    layout = explorer.plot(result)
    assert hv.render(layout) is not None
    if name == "elliptic-1d":
        curve = next(
            each for each in layout.traverse(specs=[hv.Curve]) if each.label == "recovered"
        )
        np.testing.assert_allclose(curve.dimension_values(1), result.D(curve.dimension_values(0)))
    else:
        assert layout.traverse(specs=[hv.Image])[1][0.3, 0.7] == pytest.approx(
            result.D([0.3, 0.7])[0], rel=0.01
        )


def test_D_and_sigma_are_plotted_on_scales_of_their_own():
    import holoviews as hv

    grid = hv.render(explorer.plot(explorer.recover("elliptic-1d", method="joint")))
    figures = {figure.title.text: figure for figure, *_ in grid.children}
    assert figures["Recovered σ"].y_range.end < 2 < figures["Recovered D"].y_range.end
