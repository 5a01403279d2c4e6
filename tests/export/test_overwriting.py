"""No output replaces an input, and several outputs are written all or not at all."""

import errno
import os
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import explorer
from explorer import InputError, load_problem, load_survey, read_measurements, recover, save
from explorer.cli import main
from explorer.support.files import write_files
from tests.helpers.folders import DATA, SAMPLES

PAIR = "sigma = 1\nf1 = 1\nf2 = 10\nreference_h = 0.05\n"
COARSE = {"h": 0.125, "alpha1": 1e-6, "alpha2": 1e-6}
ROD = "--survey rod.toml"


@pytest.fixture(autouse=True)
def inputs(decoded_here):
    for file in (SAMPLES / "steady.csv", *SAMPLES.glob("surveys/rod*"), DATA / "meshes/zlib.vtu"):
        shutil.copy(file, ".")
    np.savetxt("Dmap.csv", 1 + np.random.default_rng(0).random((6, 6)), delimiter=",")
    Path("problem.toml").write_text('D = { file = "Dmap.csv" }\n' + PAIR)
    Path("meshed.toml").write_text('D = 1\ndomain = { mesh = "zlib.vtu" }\n' + PAIR)


def on_disk(folder=Path()):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(thing, *names, folder=Path()):
    before = on_disk(folder)
    for name in names:
        with pytest.raises(InputError, match=r"overwrite the input.*Name another file"):
            save(thing, name)
    assert on_disk(folder) == before


def assert_command_refused(line, capsys):
    before = on_disk()
    assert main(line.split()) == 2
    assert "overwrite the input" in capsys.readouterr().err and on_disk() == before


@pytest.mark.parametrize(
    "line",
    [
        "recover --problem problem.toml --out new.png --out Dmap.csv",
        "recover --problem problem.toml --out problem.toml",
        "recover --problem meshed.toml --out zlib.vtu",
        "recover --example elliptic-2d --mesh zlib.vtu --out zlib.vtu",
        "recover --data steady.csv --f1 1 --f2 10 --out ./steady.csv",
        f"recover {ROD} --out rod.toml",
        f"predict {ROD} --at 5 --out rod-logger.csv",
        f"posterior {ROD} --out rod-logger.csv",
        "suggest --problem problem.toml --out Dmap.csv",
        "suggest --problem problem.toml --out problem.toml",
        "compare rod.toml --out rod-logger.csv",
        "simulate --problem problem.toml --out Dmap.csv",
        "study --problem problem.toml --out Dmap.csv",
    ],
)
def test_a_command_refuses_before_it_fits(line, capsys, monkeypatch):
    monkeypatch.setattr("explorer.pipeline.session.Session.run", None)
    assert_command_refused(line, capsys)


def test_a_lesson_and_a_journal_are_no_exceptions(capsys):
    assert main(["lesson", "1", "--out", "mine.toml"]) == 0
    os.link("mine.toml", "mine.html"), os.link("Dmap.csv", "rows.csv.journal")
    assert_command_refused("lesson mine.toml --out mine.html", capsys)
    assert_command_refused("study --problem problem.toml --workers 1 --out rows.csv", capsys)
    with pytest.raises(InputError, match="overwrite the input"):
        explorer.study(load_problem("problem.toml"), workers=1, journal="Dmap.csv")


def test_all_that_comes_of_a_problem_protects_its_files():
    problem = replace(load_problem("problem.toml"), D=2, f2=5)
    result = recover(problem, **COARSE)
    assert_refused(result, "Dmap.csv", "problem.toml")
    assert_refused(pickle.loads(pickle.dumps(result)), "Dmap.csv")
    assert_refused(explorer.simulate(problem), "Dmap.csv")
    assert_refused(recover(result.measurements, region=(0, 0.8, 0, 1), **COARSE), "Dmap.csv")


def test_all_that_comes_of_a_survey_protects_its_files():
    survey = replace(load_survey("rod.toml"), c=3.2)
    assert_refused(survey, "rod.toml")
    assert_refused(result := recover(survey), "rod.toml", "rod-logger.csv")
    assert_refused(explorer.suggest(result, count=1), "rod-logger.csv")


def test_frames_rasters_and_meshes_count_however_they_came_in():
    raster, mesh = explorer.read_raster("Dmap.csv"), explorer.read_mesh("zlib.vtu")
    problem = explorer.Problem(D=raster.rescaled(1, 2), domain=mesh, sigma=1, f1=1, f2=10)
    result = recover(pickle.loads(pickle.dumps(replace(problem, reference_h=0.05))), **COARSE)
    assert_refused(result, "Dmap.csv", "zlib.vtu")
    frames = ["frame-1.csv", "frame-2.csv", "frame-3.csv"]
    for power, name in enumerate(frames, start=1):
        np.savetxt(name, raster.values**power, delimiter=",")
    assert_refused(read_measurements(frames[:2], f1=1, f2=raster), *frames[:2], "Dmap.csv")
    os.link("frame-2.csv", "frame.toml")
    film = {"data": "frame-*.csv", "frame_times": [0, 1, 2], "initial": 1}
    assert_refused(explorer.make_survey(experiment=[film], domain=[0, 1, 0, 1]), "frame.toml")


@pytest.mark.skipif(os.name != "posix", reason="Windows restricts symbolic links")
def test_an_input_is_known_under_every_name(tmp_path, monkeypatch):
    pair = read_measurements("steady.csv", f1=1, f2=10)
    os.symlink("steady.csv", "soft.csv"), os.link("steady.csv", "hard.csv"), os.mkdir("below")
    os.symlink(tmp_path, "below/up")
    with open("steady.csv", "a") as logger:
        logger.write("\n")
    monkeypatch.chdir("below")
    names = "../steady.csv", "../soft.csv", "../hard.csv", "up/steady.csv", tmp_path / "steady.csv"
    assert_refused(pair, *names, folder=tmp_path)
    for _ in range(2):
        save(pair, "steady.csv")
    pair = read_measurements("steady.csv")
    os.rename("steady.csv", "moved.csv")
    assert_refused(pair, "moved.csv")


def test_equal_problems_protect_their_own_files_and_no_others():
    os.mkdir("copy"), shutil.copy("problem.toml", "copy"), shutil.copy("Dmap.csv", "copy")
    first, second = (recover(load_problem(f"{at}/problem.toml"), **COARSE) for at in (".", "copy"))
    assert_refused(first, "Dmap.csv")
    assert_refused(second, "copy/Dmap.csv")
    save(first, "copy/Dmap.csv")
    assert "sigma" in Path("copy/Dmap.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("source", "name"),
    [("--problem problem.toml", "Dmap.csv"), ("--data steady.csv --f1 1 --f2 10", "steady.csv")],
)
def test_a_saved_run_protects_itself_and_its_inputs(source, name, capsys, tmp_path):
    for _ in range(2):
        assert main(f"recover {source} --h 0.125 --out old.run".split()) == 0
    assert_command_refused("recover --run old.run --out old.run", capsys)
    assert_command_refused(f"recover --run old.run --out {name}", capsys)
    assert_command_refused(f"posterior --run old.run --out {name}", capsys)
    assert_refused(reopened := explorer.load_run("old.run"), "old.run", name)
    assert_refused(recover(reopened.problem or reopened.measurements, **COARSE), name)
    with np.load("old.run") as stored:
        assert tmp_path.name.encode() not in stored["header"].tobytes()
    save(recover("elliptic-1d"), "old.run")
    assert explorer.load_run("old.run").example == "elliptic-1d"


@pytest.mark.parametrize("failing", ["pathlib.Path.write_bytes", "os.replace"])
@pytest.mark.parametrize("successes", [0, 1, 2])
def test_a_failure_at_any_output_leaves_all_as_it_was(failing, successes, monkeypatch, capsys):
    calls, usual = [], os.replace if failing == "os.replace" else Path.write_bytes

    def fail_once(*given):
        calls.append(given)
        if len(calls) == successes + 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        return usual(*given)

    recover("elliptic-1d")  # which writes its reference solution to the cache
    Path("a.csv").write_text("old"), Path("c.py").write_text("old")
    before = on_disk()
    monkeypatch.setattr(failing, fail_once)
    line = "recover --example elliptic-1d --out a.csv --out b.npz --out c.py"
    assert main(line.split()) == 2
    assert "No space left" in capsys.readouterr().err and on_disk() == before


@pytest.mark.skipif(os.name != "posix", reason="Windows restricts symbolic links")
def test_two_outputs_cannot_share_a_file():
    os.symlink("a.csv", "b.png")
    with pytest.raises(InputError, match=r"b\.png is the same file as another output"):
        write_files({"a.csv": b"table", "b.png": b"picture"})
    assert not Path("a.csv").exists()
