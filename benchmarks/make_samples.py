"""Writes the sample measurement files in assets/samples: python -m benchmarks.make_samples"""

from pathlib import Path

import numpy as np
import openpyxl
from scipy.integrate import quad

import explorer
from explorer.fem.domains import Box
from explorer.pipeline.examples import find_example
from explorer.pipeline.problem import load_problem
from explorer.pipeline.synthetic.pairs import reference_solution, state_numbers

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


def write_rod_logger():
    readings = explorer.recover("heated-rod", noise=1e-3).readings
    table = readings.pivot(index="t", columns="sensor", values="u")
    table.index = np.datetime64("2025-03-14T09:30:00") + table.index.to_numpy("timedelta64[s]")
    table.to_csv(FOLDER / "surveys" / "rod-logger.csv", float_format="%.2f", index_label="Time")


def write_boreholes(D=400, sigma=1e-3, c=5e-4, rate=-800):
    """By Hantush's formula, with 5 mm of noise."""

    def head(r, t):
        def integrand(y):
            return np.exp(-y - r**2 * sigma / (4 * D * y)) / y

        since = quad(integrand, r**2 * c / (4 * D * t), np.inf)[0] if t > 0 else 0
        return rate / (4 * np.pi * D) * since

    generator = np.random.default_rng(0)
    for r in (30, 90, 200):
        lags = np.geomspace(generator.uniform(1e-3, 3e-3), 0.95, 24)
        times = np.append(lags, 1 + lags[6::2]).round(4)
        rows = [
            (t, round(head(r, t) - head(r, t - 1) + generator.normal(0, 5e-3), 3)) for t in times
        ]
        write_csv(f"surveys/borehole-{r}m.csv", ["time [d]", "head [m]"], rows)


if __name__ == "__main__":
    write_rod_logger()
    write_boreholes()
    write_steady()
    write_time_dependent()
