"""Time, memory and accuracy of the command on long records and large films.

python -m benchmarks.records [rod] [film]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile

import explorer
from benchmarks.common import print_machine, report, seconds
from benchmarks.speed import command_cost

MONTH = 30 * 86_400
SOIL = """D = "constant"
sigma = 0
domain = [0, 1]
[[experiment]]
data = "logger.csv"
sensors = {{ {sensors} }}
boundary = {{ left = "10 + 5*cos({omega}*t)", right = "{right}" }}
initial = "{start}"
"""
FILM = """D = "constant"
sigma = "constant"
domain = [0, 4, 0, 3]
[[experiment]]
data = "film.tif"
frame_times = {step}
boundary = "no-flux"
initial = "2000 + 1000*cos(pi*x/2)*cos(pi*y/3)"
"""


def rod(folder, share):
    """A daily wave in soil with D = 5e-7, read by eight sensors each second."""
    omega = 2 * np.pi / 86_400
    k = np.sqrt(omega / 1e-6)
    times = np.arange(int(MONTH * share))
    depths = 0.04 * np.arange(1, 9)
    values = 10 + 5 * np.exp(-k * depths) * np.cos(omega * times[:, None] - k * depths)
    values += 0.02 * np.random.default_rng(0).standard_normal(values.shape)
    table = pd.DataFrame(values.round(3), columns=[f"T{n}" for n in range(8)])
    table.insert(0, "Time", np.datetime_as_string(np.datetime64("2025-06-01T00:00:00") + times))
    table.to_csv(folder / "logger.csv", index=False)
    wave = f"10 + 5*exp(-{k}*x)*cos({omega}*t - {k}*x)"
    sensors = ", ".join(f"T{n} = {each}" for n, each in enumerate(depths))
    text = SOIL.format(sensors=sensors, omega=omega, right=wave, start=wave.replace("*t", "*0"))
    return text, 5e-7


def film(folder, share):
    """A mode that fades with D = 0.3 and σ = 0.2, in frames of 640 × 480."""
    count = int(300 * share)
    y, x = (np.mgrid[479:-1:-1, :640] + 0.5) / 160
    mode = np.cos(np.pi * x / 2) * np.cos(np.pi * y / 3)
    rate = 0.3 * np.pi**2 * (1 / 4 + 1 / 9)
    random = np.random.default_rng(0)
    with tifffile.TiffWriter(folder / "film.tif") as tiff:
        for time in 2 * np.arange(count) / count:
            frame = np.exp(-0.2 * time) * (2000 + 1000 * np.exp(-rate * time) * mode)
            tiff.write((frame + random.normal(0, 20, frame.shape)).round().astype(np.uint16))
    return FILM.format(step=2 / count), 0.3


def measure(make, most_gigabytes):
    times = []
    for share in (0.1, 1):
        with tempfile.TemporaryDirectory() as name:
            path = Path(name, "survey.toml")
            text, truth = make(path.parent, share)
            path.write_text(text, encoding="utf-8")
            if share == 1:
                taken, memory = command_cost(["--survey", path], {})
                note = f"in {taken:.0f} s, with reading and the verdict"
                report(
                    f"{make.__name__}: GB of the command", memory, most=most_gigabytes, note=note
                )
            survey = explorer.load_survey(path)
        times.append(seconds(lambda survey=survey: explorer.recover(survey)))
        found = explorer.recover(survey).constants["D"]
        note = f"± {found.std / truth:.1e}, from {survey.reading_count:,} means"
        report(f"{make.__name__} × {share}: error of D", abs(found.value / truth - 1), note=note)
    note = f"{times[1]:.1f} s ÷ {times[0]:.1f} s"
    report(
        f"{make.__name__}: the fit of ten times the readings",
        times[1] / times[0],
        most=4,
        note=note,
    )


if __name__ == "__main__":
    print_machine()
    for make, most in ((rod, 1.5), (film, 2)):
        if make.__name__ in (sys.argv[1:] or [make.__name__]):
            measure(make, most)
