"""What keeps a survey's memory in bounds must leave its answers alone."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import explorer
from explorer.fem.solvers import MOST_FACTOR_ENTRIES, FactorSet
from tests.helpers.closed_forms import theis
from tests.helpers.folders import DATA

LIMITED_FIT = """
import os, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each thread reserves address space
resource.setrlimit(resource.RLIMIT_AS, (3_000_000 * 1024,) * 2)
import explorer
result = explorer.recover(explorer.load_survey(sys.argv[1]))
level = result.verdicts["D"].level
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(level, result.constants["D"].value, peak.split()[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.slow
def test_an_anisotropic_pumping_test_fits_into_little_memory():
    command = [sys.executable, "-c", LIMITED_FIT, DATA / "fitting/anisotropy-5/survey.toml"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    level, D, kilobytes = done.stdout.split()
    assert level == "good"
    assert float(D) == pytest.approx(100, rel=0.01)
    assert int(kilobytes) < 600_000


def test_factors_give_way_to_newer_ones_and_come_back():
    made = []

    def solver(divisor):
        def factorize():
            made.append(divisor)
            return lambda right: right / divisor

        return FactorSet(0.4 * MOST_FACTOR_ENTRIES).on_demand(factorize)

    solvers = {divisor: solver(divisor) for divisor in (2, 4, 8)}
    assert [solvers[each](8) for each in (2, 4, 2, 8, 4, 2)] == [4, 2, 4, 1, 2, 4]
    assert made == [2, 4, 8, 2]


def test_many_times_are_predicted_in_little_memory():
    result = explorer.recover(explorer.load_survey(DATA / "fitting/no-initial/survey.toml"))
    times = np.linspace(2, 1e-3, 120_000)
    places = np.array([[50, 0], [0, 20]])
    tracemalloc.start()
    try:
        found = result.predict(places, times)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200e6
    D, c = (result.constants[name].value for name in ("D", "c"))
    exact = np.concatenate([theis(each, times, D, c, -800) for each in places])
    np.testing.assert_allclose(found.u, exact, atol=1e-3)
