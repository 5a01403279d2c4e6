"""Maps of conductivity in the Kuopio tank, from the voltages at its 32 electrodes.

    python -m benchmarks.tank FOLDER --out DIR

FOLDER holds ref.mat and dataN.mat of the Kuopio Tomography Challenge 2023 (Räsänen et al.,
doi 10.5281/zenodo.10986692, CC BY 4.0). Each map goes to DIR/dataN.npy, on 256² pixels with the
first row at the top. Where there is a trueN.mat, the challenge's score is printed.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter

import explorer

PIXELS = 256
ELECTRODES = 32
FIRST_ANGLE = 90.0
WIDTH = 5.625  # in degrees, as is the gap between two
PLASTIC, METAL = 1, 2


def electrodes():
    """On the unit circle. Lengths do not matter to a steady map."""
    angles = np.radians(FIRST_ANGLE + 360 / ELECTRODES * np.arange(ELECTRODES))
    width = 4 * np.sin(np.radians(WIDTH) / 4)  # twice the chord from the middle to an edge
    return {
        f"e{k + 1}": {"at": [np.cos(angle), np.sin(angle)], "width": width}
        for k, angle in enumerate(angles)
    }


def survey_of(target, water, injections):
    """The tank with water alone is the baseline."""
    bodies = electrodes()
    names = np.array(list(bodies))
    currents = target["Inj"].T
    sensors = {
        f"v{k + 1}": {"at": str(names[column.argmax()]), "minus": str(names[column.argmin()])}
        for k, column in enumerate(target["Mpat"].T)
    }
    voltages = target["Uel"].reshape(len(currents), -1)
    baselines = water["Uelref"].reshape(len(currents), -1)
    experiments = [
        {
            "bodies": {
                str(name): float(rate) for name, rate in zip(names, rates, strict=True) if rate
            },
            "sensors": sensors,
            "data": dict(zip(sensors, read, strict=True)),
            "baseline": dict(zip(sensors, before, strict=True)),
            "boundary": "no-flux",
        }
        for rates, read, before in zip(currents, voltages, baselines, strict=True)
        if np.isfinite(read).any()
    ]
    return explorer.make_survey(
        domain="disc -1,1,-1,1", sigma=0, bodies=bodies, experiment=experiments[:injections]
    )


def pixel_centres():
    along = (np.arange(PIXELS) + 0.5) / PIXELS * 2 - 1
    x, y = np.meshgrid(along, -along)
    return np.column_stack([x.ravel(), y.ravel()])


def on_pixels(D):
    """Those outside the tank get the value at its nearest wall."""
    centres = pixel_centres()
    centres /= np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1)
    return D(centres).reshape(PIXELS, PIXELS)


def classes_of(D):
    is_inside = (np.linalg.norm(pixel_centres(), axis=1) < 1).reshape(D.shape)
    contrast = np.where(is_inside, np.log(D) - np.median(np.log(D[is_inside])), 0)
    is_plastic = contrast < min(-0.3, contrast.min() / 2)
    is_metal = contrast > max(0.3, contrast.max() / 2)
    return PLASTIC * is_plastic + METAL * is_metal


def similarity(first, second):
    """The structural similarity, in a Gaussian window of 80 pixels."""

    def mean(values):
        blurred = (
            gaussian_filter(e, 80, mode="constant", truncate=2) for e in (values, 1 + 0 * values)
        )
        return np.divide(*blurred)

    means = mean(first), mean(second)
    squares = means[0] ** 2 + means[1] ** 2
    product = means[0] * means[1]
    covariance = mean(first * second) - product
    variances = mean(first**2 + second**2) - squares
    return np.mean(
        (2 * product + 1e-4) * (2 * covariance + 9e-4) / (squares + 1e-4) / (variances + 9e-4)
    )


def score(D, truth):
    found = classes_of(D)
    return np.mean([similarity(1.0 * (found == k), 1.0 * (truth == k)) for k in (PLASTIC, METAL)])


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the maps")
    parser.add_argument("--injections", type=int, help="use only so many of the first")
    parser.add_argument("--verdicts", action="store_true", help="print each map's verdict too")
    options = parser.parse_args(arguments)
    files = sorted(options.folder.glob("data*.mat"))
    if not files or not (options.folder / "ref.mat").is_file():
        parser.error(f"{options.folder} lacks ref.mat or dataN.mat. Give the folder that has them.")
    water = loadmat(options.folder / "ref.mat")
    options.out.mkdir(parents=True, exist_ok=True)
    scores = []
    for file in files:
        started = time.perf_counter()
        result = explorer.recover(survey_of(loadmat(file), water, options.injections), penalty="tv")
        line = f"{file.stem}: {time.perf_counter() - started:.1f} s"
        D = on_pixels(result.D)
        np.save(options.out / f"{file.stem}.npy", D)
        if (truth := file.with_name(file.name.replace("data", "true"))).is_file():
            scores.append(score(D, loadmat(truth)["truth"]))
            line += f", score {scores[-1]:.3f}"
        print(line + (f"; {result.verdicts['D'].text}" if options.verdicts else ""), flush=True)
    if scores:
        print(f"mean score: {np.mean(scores):.3f}")


if __name__ == "__main__":
    main()
