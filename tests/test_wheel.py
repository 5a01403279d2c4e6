import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from browsing import Tab, serving

ROOT = Path(__file__).parent.parent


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

    assert files(installed) == files(ROOT)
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


@pytest.mark.browser
def test_the_wheel_serves_the_app(installed, browser):
    with serving(folder=installed) as server:
        assert server.url.startswith("http://127.0.0.1:")
        tab = Tab(browser, f"{server.url}?lesson=division")
        tab.status()
        tab.see("Median error of D by division")
        tab.page.close()
