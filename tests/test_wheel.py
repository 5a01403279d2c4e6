import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.helpers.browsing import Tab, serving
from tests.helpers.folders import ROOT


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, in a folder of its own that comes before the checkout on the path."""
    from hatchling.builders.wheel import WheelBuilder

    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
    return folder


def test_the_wheel_holds_every_file_of_the_package(installed):
    def files(root):
        return {
            path.relative_to(root)
            for path in (root / "explorer").rglob("*.*")
            if path.suffix != ".pyc"
        }

    assert {each for each in files(installed) if "samples" not in each.parts} == files(ROOT)
    (licence,) = installed.glob("*.dist-info/licenses/LICENSE")
    assert "the Coefficient Explorer developers" in licence.read_text()
    (entry_points,) = installed.glob("*.dist-info/entry_points.txt")
    assert "coefficient-explorer = explorer.cli:main" in entry_points.read_text()


def test_the_wheel_recovers_outside_the_checkout(installed):
    code = "import explorer, explorer.cli as c; print(explorer.__file__); "
    code += "c.main('recover --example elliptic-1d --json'.split())"
    place, summary = subprocess.check_output(
        [sys.executable, "-c", code], cwd=installed, text=True
    ).splitlines()
    assert (
        os.path.samefile(Path(place).parent.parent, installed)
        and json.loads(summary)["error_D"] < 0.02
    )


def test_the_readme_works_with_the_wheel_alone(installed, tmp_path):
    code = "import generate, sys; generate.follow(open(sys.argv[1], encoding='utf-8').read())"
    path = {"PYTHONPATH": os.pathsep.join([str(installed), str(ROOT / "docs")])}
    command = [sys.executable, "-c", code, ROOT / "README.md"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | path, check=True)
    notebooks = (each.name for each in (tmp_path / "samples" / "notebooks").iterdir())
    assert sorted(notebooks) == sorted(each.name for each in ROOT.glob("notebooks/*.ipynb"))
    assert "heat" in (tmp_path / "samples" / "surveys" / "rod.toml").read_text(encoding="utf-8")
    assert (tmp_path / "report.html").stat().st_size > 10_000


@pytest.mark.browser
def test_the_wheel_serves_the_app(installed, browser):
    with serving(folder=installed) as server:
        assert server.url.startswith("http://127.0.0.1:")
        tab = Tab(browser, f"{server.url}?lesson=division")
        tab.status()
        tab.see("Median error of D by division")
        tab.page.close()
