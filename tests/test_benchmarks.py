"""The benchmarks are run by hand, so nothing else notices when the package moves under them."""

import asyncio
import importlib
from pathlib import Path

import pytest

from tests.helpers.browsing import serving

FOLDER = Path(__file__).parent.parent / "benchmarks"
NEED_A_PEER = {"hippylib_baseline", "ttim_baseline", "bare_page"}


@pytest.mark.parametrize("name", sorted({e.stem for e in FOLDER.glob("*.py")} - NEED_A_PEER))
def test_each_imports_and_says_what_it_does(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__


def test_their_timer_takes_the_papers_pair():
    speed = importlib.import_module("benchmarks.speed")
    assert speed.cold(*speed.crosscheck(50), count=1) > 0


@pytest.mark.slow
def test_their_student_sees_the_results_of_its_moves():
    classroom = importlib.import_module("benchmarks.classroom")
    with serving() as server:
        visitor = asyncio.run(classroom.student(server.url, 0, seconds=1, pause=0.2))
    assert visitor.seen and classroom.wrong_results([visitor]) == 0
