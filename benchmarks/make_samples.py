"""Writes the sample measurement files in assets/samples: python benchmarks/make_samples.py"""

from pathlib import Path

import numpy as np
import openpyxl

from explorer.fem.domains import Box
from explorer.io.problemfile import load_problem
from explorer.synthetic.examples import find_example
from explorer.synthetic.noise import state_numbers
from explorer.synthetic.reference import reference_solution

FOLDER = Path(__file__).resolve().parents[1] / "assets" / "samples"


def observe(problem, points, noise):
    """For each of the two observations, its times and its noisy frames at the points."""
    space, windows = problem.domain.mesh(problem.fine_h), state_numbers(problem)
    solution = reference_solution(problem, space, int(windows[1][-1]), keep=False).solution
    generator = np.random.default_rng(0)
    for numbers in windows:
        exact = (space.interpolation(points) @ solution.states(numbers).T).T
        scatter = noise * np.abs(exact).max(axis=1, keepdims=True)
        yield numbers * problem.time_step, exact + scatter * generator.standard_normal(exact.shape)


def write_csv(name, headers, rows):
    header = ",".join(headers)
    np.savetxt(FOLDER / name, rows, fmt="%.7g", delimiter=",", header=header, comments="")


def write_steady():
    points = Box.unit(2).mesh(1 / 40).points
    (_, u1), (_, u2) = observe(find_example("elliptic-2d").problem, points, noise=1e-4)
    headers = ["x", "y", "u1", "u2"]
    write_csv("steady.csv", headers, np.column_stack([points, u1[0], u2[0]]))
    book = openpyxl.Workbook()
    book.active.append(headers)
    for row in np.loadtxt(FOLDER / "steady.csv", delimiter=",", skiprows=1):
        book.active.append(row.tolist())
    book.save(FOLDER / "steady.xlsx")


def write_time_dependent():
    points = Box.unit(1).mesh(1 / 100).points
    rows = [
        (x, t, u)
        for times, frames in observe(load_problem(FOLDER / "heated-rod.toml"), points, noise=1e-4)
        for t, frame in zip(times, frames, strict=True)
        for x, u in zip(points[:, 0], frame, strict=True)
    ]
    write_csv("time-dependent.csv", ["x", "t", "u"], rows)


if __name__ == "__main__":
    write_steady()
    write_time_dependent()
