"""Third-party files as true coefficients, domains and surveys. They are not part of the project.

Their twins on made-up data are in test_fields, test_problemfile and test_survey_fit.
"""

import os
from pathlib import Path

import pytest

import explorer
from tests.helpers import real_surveys

FOLDER = os.environ.get("COEFFICIENT_EXPLORER_TEST_DATA", "")
PUBLIC, REAL = Path(FOLDER, "public"), Path(FOLDER, "real")
pytestmark = pytest.mark.skipif(not FOLDER, reason="COEFFICIENT_EXPLORER_TEST_DATA is not set")


@pytest.mark.parametrize("name", real_surveys.NAMES)
def test_a_measured_survey_meets_its_references(name):
    assert [each for each in real_surveys.figures(REAL, name) if not each.is_met] == []


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("phantom.png", {"value_range": (1, 3)}),
        ("freyberg_hk_Layer_1.ref", {"nodata": 0}),
        ("fine_topo.asc", {"value_range": (1, 5)}),
    ],
)
def test_a_coefficient_from_a_file_is_recovered(name, options):
    D = explorer.read_raster(PUBLIC / name, "square", **options)
    result = explorer.recover(explorer.Problem(D=D, sigma=1, f1=1, f2=10), h=1 / 40)
    assert result.error_D < 0.85 * result.constant_error("D")


@pytest.mark.parametrize("method", ["two-step", "joint"])
@pytest.mark.parametrize("name", ["annulus.msh", "square.msh"])
def test_a_mesh_from_a_file_serves_as_the_domain(name, method):
    domain = explorer.read_mesh(PUBLIC / name)
    result = explorer.recover(
        explorer.Problem(domain=domain, D="2 + sin(4*x)", sigma=1, f1=1, f2=100), method=method
    )
    assert result.error_D < 0.3 * result.constant_error("D")
    assert ("not convex" in " ".join(result.warnings)) == (name == "annulus.msh")
