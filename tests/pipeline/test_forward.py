from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import splu

import explorer
from explorer.fem.domains import Box
from explorer.paper.pair import pair_of
from explorer.pipeline.store import Simulated, Store
from explorer.pipeline.synthetic import pairs
from explorer.pipeline.synthetic.pairs import operator, solve_parabolic, solve_steady


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    ("dimension", "cells"), [(1, (16, 32, 64)), (2, (8, 16, 32)), (3, (6, 12, 18))]
)
def test_steady_solves_converge_at_second_order(dimension, cells):
    # u = exp(s) with s the sum of the coordinates, D = 2 + sin(3x), σ = 1 + x².
    u = f"exp({' + '.join('xyz'[:dimension])})"
    source = f"(-{dimension}*(2 + sin(3*x)) - 3*cos(3*x) + 1 + x^2)*{u}"
    problem = explorer.Problem(
        domain=Box.unit(dimension), D="2 + sin(3*x)", sigma="1 + x^2", f1=source, f2=0, g=u
    )
    errors = []
    for count in cells:
        space = problem.domain.mesh(1 / count)
        points, weights, evaluate = space.quadrature(2)
        errors.append(
            np.sqrt(
                weights
                @ (evaluate @ solve_steady(problem, space).states(0) - problem.g(points)) ** 2
            )
        )
    assert slope(1 / np.array(cells), errors) == pytest.approx(2, abs=0.1)


def test_parabolic_solves_converge_at_second_order_in_space_and_first_in_time():
    def error(cells, step):  # u = 1 + cos(t)·sin(πx)
        problem = explorer.Problem(
            domain=[0, 1],
            D=2,
            sigma=3,
            u0="1 + sin(pi*x)",
            time_step=step,
            f="3 + ((2*pi^2 + 3)*cos(t) - sin(t))*sin(pi*x)",
        )
        space, steps = problem.domain.mesh(1 / cells), round(0.5 / step)
        exact = 1 + np.cos(0.5) * np.sin(np.pi * space.points[:, 0])
        return space.norm(solve_parabolic(problem, space, steps).states(steps) - exact)

    assert slope([1 / 8, 1 / 16], [error(n, 2e-4) for n in (8, 16)]) == pytest.approx(2, abs=0.1)
    assert slope([0.05, 0.025], [error(1000, step) for step in (0.05, 0.025)]) == pytest.approx(
        1, abs=0.1
    )


@pytest.mark.parametrize("source", [None, "10*exp(-30*(x - t/5)^2 - 30*(y - 0.5)^2)"])
def test_the_krylov_solution_equals_plain_time_stepping(source):
    problem = explorer.examples()["parabolic-2d"]
    problem = replace(problem, f=source or problem.f)
    space, step = problem.domain.mesh(1 / 20), problem.time_step
    inside, matrix = np.flatnonzero(space.interior), space.mass + step * operator(problem, space)
    factor, lifted = splu(matrix[inside][:, inside].tocsc()), matrix @ space.boundary.astype(float)
    state, found = problem.u0(space.points), solve_parabolic(problem, space, 1250)
    for number in range(1, 1251):
        load = space.mass @ (state + step * problem.f(space.points, number * step)) - lifted
        state[inside] = factor.solve(load[inside])
        assert np.abs(found.states(number) - state).max() < 1e-6


def test_a_negative_coefficient_is_named_with_its_place():
    with pytest.raises(explorer.InputError, match=r"D is -0\.5 at \(0\)|D is -0\.5 at \(0\.0"):
        explorer.recover(explorer.Problem(domain=[0, 1], D="x - 0.5", sigma=1, f1=1, f2=2))


def test_the_disk_cache_is_used_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("COEFFICIENT_EXPLORER_CACHE", str(tmp_path))
    problem, solves = explorer.examples()["elliptic-1d"], []
    monkeypatch.setattr(pairs, "solve_steady", lambda *a: solves.append(1) or solve_steady(*a))

    def states():
        return Store().reference(problem).solution.modes

    first = states()
    assert np.array_equal(states(), first) and len(solves) == 1
    (stored,) = tmp_path.iterdir()
    content = stored.read_bytes()
    flipped = content[:9000] + bytes([content[9000] ^ 1]) + content[9001:]
    for count, damaged in enumerate((content[:100], b"", flipped), start=2):
        stored.write_bytes(damaged)
        assert np.array_equal(states(), first) and len(solves) == count
    monkeypatch.setenv("COEFFICIENT_EXPLORER_CACHE", str(stored / "below a file"))
    assert np.array_equal(states(), first)


@pytest.mark.parametrize("name", ["elliptic-1d", "parabolic-1d"])
def test_a_slightly_wrong_solution_neither_enters_nor_leaves_the_cache(name, tmp_path, monkeypatch):
    monkeypatch.setenv("COEFFICIENT_EXPLORER_CACHE", str(tmp_path))
    problem = explorer.examples()[name]
    right = Store().reference(problem)
    (stored,) = tmp_path.iterdir()
    bent = 1 + 1e-3 * np.sin(np.pi * right.space.points[:, 0])
    wrong = replace(right.solution, modes=right.solution.modes * bent)
    np.savez(stored, modes=wrong.modes, weights=wrong.weights)
    assert np.array_equal(Store().reference(problem).solution.modes, right.solution.modes)
    stored.unlink()
    for solver in ("solve_steady", "solve_parabolic"):
        monkeypatch.setattr(pairs, solver, lambda *_: wrong)
    Store().reference(problem)
    assert list(tmp_path.iterdir()) == []


def test_noise_is_the_papers_and_one_draw_serves_every_level_and_window():
    store, problem = Store(), explorer.examples()["parabolic-1d"]

    def last_frame(noise, seed=0, **changes):
        data = Simulated(store, store.world(replace(problem, **changes)), noise, seed, None)
        return pair_of(data.survey).second.values[-1]

    exact = last_frame(0)
    assert np.std(last_frame(0.01) - exact) == pytest.approx(0.01 * exact.max(), rel=0.05)
    np.testing.assert_allclose(last_frame(0.02) - exact, 2 * (last_frame(0.01) - exact), atol=1e-12)
    np.testing.assert_allclose(last_frame(0.01, window=0.05), last_frame(0.01), atol=1e-12)
    assert abs(np.corrcoef(last_frame(0.01) - exact, last_frame(0.01, seed=1) - exact)[0, 1]) < 0.1


def test_data_come_from_a_finer_mesh_even_if_h_is_finer_than_the_reference():
    result = explorer.recover("elliptic-1d", h=1 / 1600, alpha1=1e-7)
    assert result.world.reference.space.h < result.parameters["h"]
    assert "finer than the inversion's" in result.warnings[0]
