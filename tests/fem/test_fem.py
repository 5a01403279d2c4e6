import subprocess
import sys

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import explorer
from explorer.fem import elements as forms
from explorer.fem import solvers
from explorer.fem.domains import Box, Disc, LShape, MeshDomain
from explorer.fem.elements import Elements
from explorer.fem.functions import Projection
from explorer.fem.solvers import Factorizer, factorized
from explorer.fem.splines import Splines
from explorer.support.errors import InputError, SolverError

DOMAINS = [Box((2,), (5,)), Box((0, 1), (2, 2)), Box((0, 0, 0), (1, 2, 1)), Disc(), LShape()]


@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_matrices_equal_those_of_scikit_fem(domain):
    space = domain.mesh(1 / 6)
    basis = skfem.Basis(space.mesh, space.mesh.elem(), intorder=4)
    a, u = np.random.default_rng(0).uniform(1, 2, (2, space.size))
    coefficient = basis.interpolate(a)
    stiffness = forms.diffusion.assemble(basis, D=coefficient)
    mass = forms.reaction.assemble(basis, sigma=coefficient)
    flux = forms.diffusion_sensitivity.assemble(basis, u=basis.interpolate(u))
    ours = space.pattern.matrix(space.stiffness_entries(space.cell_average @ a))
    assert abs(ours - stiffness).max() < 1e-11
    assert abs(space.pattern.matrix(space.mass_entries(a)) - mass).max() < 1e-13
    assert abs(space.flux_matrix(u) - flux).max() < 1e-11
    assert set(np.flatnonzero(space.boundary)) == set(space.mesh.boundary_nodes())


@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_interpolation_agrees_with_scikit_fem(domain):
    space, generator = domain.mesh(1 / 8), np.random.default_rng(1)
    points = domain.lower + generator.random((300, domain.dimension)) * domain.sides
    points = points[domain.distance(points) > 0.03]
    values = generator.random(space.size)
    expected = skfem.Basis(space.mesh, space.mesh.elem()).probes(points.T) @ values
    np.testing.assert_allclose(space.interpolation(points) @ values, expected, atol=1e-12)


def test_shapes_have_their_areas_and_distances():
    assert Disc().mesh(1 / 80).volumes.sum() == pytest.approx(np.pi / 4, rel=1e-3)
    assert LShape().mesh(1 / 10).volumes.sum() == pytest.approx(0.75)
    points = np.array([[0.4, 0.4], [0.45, 0.8], [0.8, 0.9], [0.1, 0.3]])
    expected = [0.1 * np.sqrt(2), 0.05, -0.3, 0.1]
    np.testing.assert_allclose(LShape().distance(points), expected)
    space = LShape().mesh(1 / 10)
    meshed = MeshDomain(space.points, space.cells)
    np.testing.assert_allclose(meshed.distance(points), expected, atol=1e-3)
    assert not meshed.convex
    assert meshed.mesh(meshed.h / 2).volumes.sum() == pytest.approx(0.75)


def test_an_oversized_mesh_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="1,000,300,030,001 nodes"):
        Box.unit(3).mesh(1e-4)


@pytest.mark.parametrize(("dimension", "cells"), [(1, 50), (2, 12), (2, 45), (3, 6), (3, 10)])
def test_every_solver_agrees_with_scipy(dimension, cells, monkeypatch):
    monkeypatch.setitem(solvers._WIDEST_BAND, 3, 40)
    monkeypatch.setattr(solvers, "_SMALLEST_ITERATIVE", 100)
    space = Box.unit(dimension).mesh(1 / cells)
    inside, generator = np.flatnonzero(space.interior), np.random.default_rng(2)
    solver = solvers.Solver(space.mass, space.interior, dimension)
    for _ in range(2):
        entries = space.stiffness_entries(generator.uniform(1, 5, len(space.cells)))
        load = generator.random(space.size)
        expected = np.zeros(space.size)
        expected[inside] = spsolve(
            space.pattern.matrix(entries)[inside][:, inside].tocsc(), load[inside]
        )
        np.testing.assert_allclose(solver.factorize(entries).solve(load), expected, rtol=1e-6)


@pytest.mark.parametrize("shift", [0, -3 + 40j])
@pytest.mark.parametrize("loads", [1, 100])
@pytest.mark.parametrize(("dimension", "cells"), [(1, 60), (2, 12), (2, 40), (3, 8)])
def test_every_form_of_factors_solves_real_and_complex_systems(dimension, cells, loads, shift):
    elements, generator = Elements(Box.unit(dimension).mesh(1 / cells), 1), np.random.default_rng(2)
    D = generator.uniform(1, 5, len(elements.quadrature_points))
    entries = elements.operator_entries(D, D) + shift * elements.mass_entries(1 / D)
    matrix, inside = elements.pattern.matrix(entries), np.flatnonzero(~elements.boundary)
    load = generator.random((elements.size, 2))
    found = Factorizer(matrix, ~elements.boundary).factorize(entries, loads)(load)
    expected = spsolve(matrix[inside][:, inside].tocsc(), load[inside])
    np.testing.assert_allclose(found[inside], expected, rtol=1e-9)
    assert not found[elements.boundary].any()


@given(st.integers(1, 3), st.integers(1, 3), st.integers(1, 6), st.integers(0, 99))
def test_splines_are_a_partition_of_unity(dimension, degree, intervals, seed):
    generator = np.random.default_rng(seed)
    lower, sides = generator.normal(size=dimension), generator.uniform(0.5, 3, dimension)
    values = Splines(lower, sides, intervals, degree).interpolation(
        lower + sides * generator.random((20, dimension))
    )
    assert values.data.min() >= -1e-15
    np.testing.assert_allclose(values.sum(axis=1), 1)


def test_spline_roughness_is_the_integral_that_it_claims():
    splines = Splines(np.zeros(2), np.array([2.0, 1.0]), 4, 3)
    points = splines.quadrature(4)[0]
    x, y = points.T
    weights = np.linalg.lstsq(splines.interpolation(points).toarray(), x**2 + x * y, rcond=None)[0]
    assert weights @ splines.roughness(2) @ weights == pytest.approx((4 + 1 + 1) * 2)
    assert weights @ splines.roughness(1) @ weights == pytest.approx(32 / 3 + 4 + 2 / 3 + 8 / 3)


def test_quadratic_elements_converge_at_third_order():
    errors, points = [], np.random.default_rng(3).random((500, 2))
    for cells in (6, 12):
        elements = Elements(Box.unit(2).mesh(1 / cells), 2)
        exact, ones = (
            np.sin(np.pi * elements.quadrature_points).prod(axis=1),
            np.ones(len(elements.quadrature_points)),
        )
        operator = elements.pattern.matrix(elements.operator_entries(2 * ones, 3 * ones))
        solver = solvers.factorized(operator, ~elements.boundary, 2)
        state = solver.solve(elements.load((4 * np.pi**2 + 3) * exact))
        errors.append(
            np.std(elements.interpolation(points) @ state - np.sin(np.pi * points).prod(axis=1))
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.25)


def test_projection_of_a_fine_grid_is_the_l2_projection():
    fine, coarse = Box.unit(1).mesh(1 / 4000), Box.unit(1).mesh(1 / 10)
    basis = skfem.Basis(coarse.mesh, coarse.mesh.elem(), intorder=8)
    found = Projection(coarse, fine.points)(np.sin(7 * fine.points[:, 0]))
    np.testing.assert_allclose(found, basis.project(lambda x: np.sin(7 * x[0])), atol=2e-4)


def test_projection_bridges_a_hole_in_scattered_data():
    space, points = Box.unit(2).mesh(1 / 16), np.random.default_rng(4).random((600, 2))
    values = np.where(np.hypot(*(points - 0.5).T) < 0.25, np.nan, 1 + points @ [2, -1])
    np.testing.assert_allclose(
        Projection(space, points)(values), 1 + space.points @ [2, -1], atol=1e-7
    )


@pytest.mark.parametrize("missing", [[], ["qdldl"]])
def test_a_sparse_factorisation_that_fails_on_an_update_is_reported(missing, monkeypatch):
    for module in missing:
        monkeypatch.setitem(sys.modules, module, None)
    space = Box.unit(2).mesh(1 / 50)
    solver = factorized(space.stiffness, space.interior, 2)
    assert solver.solve(space.node_volumes).max() == pytest.approx(0.0737, rel=0.01)
    with pytest.raises(SolverError, match="singular"):
        solver.factorize(0 * space.stiffness.data).solve(space.node_volumes)


def test_a_large_cube_is_solved_without_pyamg_too(monkeypatch):
    space = Box.unit(3).mesh(1 / 28)
    monkeypatch.setitem(sys.modules, "pyamg", None)
    solver = factorized(space.stiffness, space.interior, 3)
    assert solver.solve(space.node_volumes).max() == pytest.approx(0.0562, rel=0.01)


def test_the_package_recovers_without_those_that_lack_wheels():
    code = """
import sys
sys.modules.update(qdldl=None, pyamg=None, h5py=None, h5netcdf=None)
import explorer
print(explorer.recover("elliptic-2d", h=1 / 48).error_D)
"""
    usual = explorer.recover("elliptic-2d", h=1 / 48).error_D
    without = float(subprocess.check_output([sys.executable, "-c", code]))
    assert without == pytest.approx(usual, rel=1e-3) and without < 0.05


def test_factors_that_end_in_another_thread_leave_no_memory_behind():
    code = """
from concurrent.futures import ThreadPoolExecutor
import psutil, explorer
from explorer.fem.solvers import Factorizer
space = explorer.examples()["elliptic-2d"].domain.mesh(1 / 60)
factorizer, sizes = Factorizer(space.stiffness, space.interior), []
with ThreadPoolExecutor(1) as other:
    for _ in range(120):
        other.submit(factorizer.factorize, space.stiffness.data).result()
        sizes.append(psutil.Process().memory_info().rss / 1e6)
print(sizes[-1] - sizes[20])
"""
    assert float(subprocess.check_output([sys.executable, "-c", code])) < 40  # a leak takes 170 MB
