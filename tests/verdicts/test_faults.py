"""Small tables on which a recovery is easily wrong and sure of itself."""

import numpy as np
import pytest

import explorer
from tests.helpers.finite_volumes import pixels
from tests.helpers.folders import DATA

FAULTS = DATA / "faults"
METHODS = ["two-step", "joint"]
POINTS = pixels(50)
TRUE_D = 1 + POINTS[:, 0] + np.sin(np.pi * POINTS[:, 1]) / 2


def read(name, **keys):
    return explorer.read_measurements(FAULTS / name, **{"f1": 1, "f2": 10, "g": 1} | keys)


def error(result, sides=(1, 1)):
    return np.linalg.norm(result.D(POINTS * sides) - TRUE_D) / np.linalg.norm(TRUE_D)


@pytest.fixture(scope="module", params=METHODS)
def clean(request):
    return explorer.recover(read("clean.csv"), method=request.param)


def test_clean_data_are_left_alone_and_called_good(clean):
    assert error(clean) < 0.013 and clean.verdicts["D"].level == "good"
    assert clean.outliers == [] and clean.warnings == ()


@pytest.mark.parametrize("name", ["slipped-decimal.csv", "dead-sensor.csv"])
def test_one_wild_reading_is_named_and_does_no_harm(clean, name):
    result = explorer.recover(read(name), method=clean.settings.method)
    assert [(each.line, each.column) for each in result.outliers] == [(835, "u2")]
    assert error(result) < 1.15 * error(clean)
    assert result.rms == pytest.approx(clean.rms, rel=0.1)
    assert "'u2' in line 835" in result.warnings[0]


def test_a_wild_reading_that_is_kept_spoils_the_verdict_with_the_answer():
    result = explorer.recover(read("slipped-decimal.csv"), method="two-step", outliers="keep")
    assert result.outliers == [] and error(result) > 0.1
    assert result.verdicts["D"].level != "good"


def test_repeated_rows_count_once(clean):
    result = explorer.recover(read("rows-three-times.csv"), method=clean.settings.method)
    np.testing.assert_allclose(result.D(POINTS), clean.D(POINTS), rtol=1e-9)
    assert "6,724 readings are exact repeats" in result.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_blurred_noise_is_not_chased(method):
    result = explorer.recover(read("blurred-noise.csv"), method=method)
    assert error(result) < 0.04 and "share their noise" in result.warnings[0]
    assert error(result) < 2 * result.verdicts["D"].estimate


@pytest.mark.parametrize("method", METHODS)
def test_a_strip_gets_cells_across(method):
    assert error(explorer.recover(read("strip-20-to-1.csv"), method=method), (20, 1)) < 0.03


def test_one_experiment_at_two_rates_cannot_tell_D_from_sigma():
    data = read("one-experiment-twice.csv", f1=10, f2=20, g=0)
    verdicts = explorer.recover(data, method="joint").verdicts
    assert [each.level for each in verdicts.values()] == ["unreliable"] * 2
    assert "D cannot be told apart from σ" in verdicts["D"].text


def test_narrow_wells_keep_their_rate():
    f1, f2 = (
        f"-1000/(18*pi)*exp(-((x - {x})^2 + (y - {y})^2)/18)" for x, y in ((-190, -70), (180, 70))
    )
    data = read("narrow-wells.csv", f1=f1, f2=f2, g=50, domain="disc -500 500 -500 500")
    joint, points = explorer.recover(data, method="joint"), (POINTS - 0.5) * 700
    assert np.sqrt(np.mean((joint.D(points) / 500 - 1) ** 2)) < 0.02 and joint.outliers == []
    assert joint.verdicts["D"].level == "good"
    assert "too small to measure" in joint.verdicts["sigma"].text
    # Its mesh cannot follow u near a well with so few points, and it says so.
    two_step = explorer.recover(data, method="two-step")
    assert "mesh's own error" in " ".join(two_step.warnings)
    assert two_step.verdicts["D"].level == "unreliable"


@pytest.mark.parametrize("columns", [None, {"x": "Longitude", "y": "Latitude"}])
def test_degrees_are_not_taken_for_lengths(columns):
    with pytest.raises(explorer.InputError, match=r"are degrees.*Project them to metres"):
        read("degrees.csv", columns=columns)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("spaces-in-names.txt", {"x": "X position (mm)", "y": "Y position (mm)"}),
        ("sweep-export.txt", {"u1": "T (K) @ Q=1", "u2": "T (K) @ Q=10"}),
        ("paraview.csv", None),
    ],
)
def test_headers_with_spaces_and_of_other_programs_are_read(name, columns):
    data = read(name, columns=columns)
    assert data.points.shape == (441, 2) and data.points[1].tolist() == [0, 0.05]
    assert (data.first.values[0, 1], data.second.values[0, 1]) == (0.99998679, 1.000099)


@pytest.mark.parametrize("name", ["tabs-and-labels.txt", "total-row.csv"])
def test_labels_with_spaces_and_a_row_of_sums_are_no_points(name):
    data = read(name)
    assert data.points.shape == (169, 2) and data.points.max() == 1
    assert ("row of sums is left out" in " ".join(data.warnings)) == (name == "total-row.csv")
