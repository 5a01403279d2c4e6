"""Long series and large films are averaged as they are read."""

import io
import sys

import numpy as np
import pytest
import tifffile
import xarray
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer.readers.averaging import straight_runs
from explorer.readers.surveys import survey_to_toml
from explorer.support import formatting
from explorer.support.arrays import shrunk
from explorer.support.files import Upload

TIMES = np.arange(1.0, 260_001)
OMEGA = 2 * np.pi / 86_400
K = np.sqrt(OMEGA / 1e-6)
WAVE = f"10 + 5*exp(-{K}*x)*cos({OMEGA}*t - {K}*x)"


def wave(x, t):
    return 10 + 5 * np.exp(-K * x) * np.cos(OMEGA * t - K * x)


def soil(spike=0, **entry):
    random = np.random.default_rng(0)
    sensors = {"a": 0.05, "b": 0.2}
    data = {
        name: wave(x, TIMES) + random.normal(0, 0.02, len(TIMES)) for name, x in sensors.items()
    }
    data["b"][70_000] += spike
    data["a"][100_000:130_000] = np.nan
    entry |= {"data": {"t": TIMES, **data}, "sensors": sensors, "boundary": WAVE}
    entry["initial"] = WAVE.replace("*t", "*0")
    return explorer.make_survey(domain=[0, 1], D="constant", sigma=0, experiment=entry)


def test_three_days_at_one_hertz_give_the_true_constant_and_keep_a_spike_apart():
    survey = soil(spike=3)
    assert survey.reading_count < 15_000 and "490,000 readings are averaged" in survey.warnings[-1]
    assert np.sum(survey.experiments[0].readings.std ** -2) == pytest.approx(490_000)
    reopened = explorer.load_survey(Upload("soil.toml", survey_to_toml(survey).encode()))
    assert reopened.experiments[0].readings.std_is_relative
    result = explorer.recover(reopened)
    found = result.constants["D"]
    assert abs(found.value - 5e-7) < 3 * found.std < 1e-3 * 5e-7
    assert [each.t for each in result.outliers] == [70_001]


@given(st.integers(0, 99), st.sampled_from([0, 1e-3, 0.1]), st.floats(1, 1e4))
def test_the_mean_of_a_run_lies_on_the_curve_even_at_a_sudden_start(seed, noise, delay):
    def curve(t):
        return np.log1p(np.maximum(t - 5000, 0) / delay)

    times = TIMES[:40_000]
    runs = straight_runs(times, curve(times) + np.random.default_rng(seed).normal(0, noise, 40_000))
    counts = np.bincount(runs)[1:]
    middle, mean = (np.bincount(runs, each)[1:] / counts for each in (times, curve(times)))
    assert len(counts) < 4000
    in_deviations = (mean - curve(middle)) * np.sqrt(counts) / max(noise, 1e-4)
    assert np.sqrt(np.mean(in_deviations**2)) < 0.25


def test_a_user_bins_and_crops_or_keeps_every_reading():
    readings = soil(bin={"time": 3600}, use={"to": 35_999, "x": [0, 0.1]}).experiments[0].readings
    assert readings.names == ("a",) and readings.times[1:3].tolist() == [5399.5, 8999.5]
    assert soil(bin=False, use={"to": 50_000}).reading_count == 100_000
    for entry, words in (
        ({"bin": False}, "distinct times.*bin"),
        ({"bin": {"time": 0}}, "not positive"),
        ({"bin": {"space": 1}}, "named sensors"),
        ({"use": {"y": [0, 1]}}, "use, y needs"),
    ):
        with pytest.raises(explorer.InputError, match=words):
            soil(**entry)


def test_pixels_are_binned_in_space():
    x, y = (np.mgrid[:8, :8].reshape(2, -1) + 0.5) / 8
    entry = {"data": {"x": x, "y": y, "u": x + 2 * y}, "bin": {"space": 0.25}, "f": 1}
    readings = explorer.make_survey(sigma=0, experiment=entry).experiments[0].readings
    assert len(readings.points) == 16
    np.testing.assert_allclose(readings.values, readings.points @ [1, 2])


def test_wide_pixels_hold_the_value_at_their_centre_and_a_gap_stays_one():
    def sampled(count):
        return np.cos(6 * (np.arange(count) + 0.5) / count)

    np.testing.assert_allclose(shrunk(sampled(640), 0, 40), sampled(40), atol=2e-4)
    values = sampled(640)
    values[328] = np.nan
    assert np.flatnonzero(np.isnan(shrunk(values, 0, 40))).tolist() == [19, 20, 21]


@pytest.mark.parametrize("kind", ["stack", "files", "npy", "xarray"])
def test_a_large_film_keeps_its_places_and_its_values(kind, tmp_path):
    def u(x, y, t):
        return 100 + t + 50 * np.cos(x) * np.sin(y)

    t, y, x = np.ogrid[:8, 479:-1:-1, :640]
    x, y = (x + 0.5) / 160, (y + 0.5) / 160
    frames = u(x, y, t).astype(np.float32)
    entry = {"data": tmp_path / "film.tif", "frame_times": 1}
    if kind == "stack":
        tifffile.imwrite(entry["data"], frames)
    elif kind == "npy":
        np.save(tmp_path / "film.npy", frames)
        entry["data"] = tmp_path / "film.npy"
    elif kind == "files":
        entry["data"] = [tmp_path / f"frame{k}.tif" for k in range(8)]
        for path, frame in zip(entry["data"], frames, strict=True):
            tifffile.imwrite(path, frame)
    else:
        entry = {"data": xarray.DataArray(frames, {"t": t.ravel(), "y": y.ravel(), "x": x.ravel()})}
    entry |= {"boundary": "no-flux", "initial": 0}
    survey = explorer.make_survey(domain=[0, 4, 0, 3], D="constant", sigma=0, experiment=entry)
    readings = survey.experiments[0].readings
    assert len(readings.points) <= 100_000 and "are averaged from" in " ".join(survey.warnings)
    expected = u(*readings.points[readings.sensor].T, readings.times)
    np.testing.assert_allclose(readings.values, expected, atol=0.05)


def test_too_many_offsets_are_refused_before_the_fit():
    x, t = np.mgrid[:3001, 1:3].reshape(2, -1)
    entry = {"data": {"x": x, "t": t, "u": x * t}, "initial": 0}
    with pytest.raises(explorer.InputError, match="3,001 offsets and gains"):
        explorer.make_survey(offsets=True, experiment=entry)


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_progress_shows_on_a_terminal_and_in_a_notebook_alone(place, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stdout" if place == "notebook" else "stderr", stream)
    monkeypatch.setattr(formatting, "_is_in_a_notebook", lambda: place == "notebook")
    monkeypatch.setattr(formatting, "_QUIET_SECONDS", 0)
    result = explorer.recover("few-boreholes")
    explorer.suggest(result, count=1)
    said = stream.getvalue()
    assert said == "" if place == "pipe" else "Fitting" in said and "Comparing places" in said
