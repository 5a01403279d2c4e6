"""Fits a well test with TTim, and prints one JSON line. It needs TTim alone.

python benchmarks/ttim_baseline.py FOLDER dalem|oude-korendijk|dawsonville [REPEATS]
"""

import contextlib
import io
import json
import sys
import time
from pathlib import Path

import numpy as np
import ttim


def calibrated(model, thickness, starts, series, well=None):
    """Without a distance, a series is read in the well."""
    model.solve(silent=True)
    calibration = ttim.Calibrate(model)
    for name, start in starts.items():
        calibration.set_parameter(name=name, layers=0, initial=start, pmin=0)
    for distance, (times, heads) in series.items():
        if distance is None:
            calibration.seriesinwell(name="well", element=well, t=times, h=heads)
        else:
            calibration.series(name=str(distance), x=distance, y=0, layer=0, t=times, h=heads)
    calibration.fit(report=False, printdot=False)
    assert calibration.fitresult.success
    conductivity, storage, *_ = calibration.parameters["optimal"]
    return {"D": conductivity * thickness, "c": storage * thickness}


def dalem(series):
    model = ttim.ModelMaq(
        kaq=10, z=[0, -8, -45], c=500, Saq=1e-4, topboundary="semi", tmin=0.01, tmax=1
    )
    ttim.Well(model, xw=0, yw=0, tsandQ=[(0, 761)])
    return calibrated(model, 37, {"kaq": 10, "Saq": 1e-4, "c": 500}, series)


def oude_korendijk(series):
    model = ttim.ModelMaq(kaq=10, z=[0, -7], Saq=1e-4, tmin=1e-5, tmax=1)
    ttim.Well(model, xw=0, yw=0, tsandQ=[(0, 788)])
    in_days = {distance: (minutes / 1440, heads) for distance, (minutes, heads) in series.items()}
    return calibrated(model, 7, {"kaq": 10, "Saq": 1e-4}, in_days)


def dawsonville(series):
    model = ttim.ModelMaq(kaq=10, z=[0, -98], Saq=1e-4, tmin=1e-6, tmax=1e-3)
    well = ttim.Well(model, rw=0.076, rc=0.076, tsandQ=[(0, -0.01016)], wbstype="slug")
    return calibrated(model, 98, {"kaq": 10, "Saq": 1e-4}, series, well)


TESTS = {
    "dalem": (dalem, {r: f"dalem_p{r}.txt" for r in (30, 60, 90, 120)}),
    "oude-korendijk": (oude_korendijk, {r: f"piezometer_h{r}.txt" for r in (30, 90)}),
    "dawsonville": (dawsonville, {None: "dawsonville_slug.txt"}),
}

if __name__ == "__main__":
    fit, files = TESTS[sys.argv[2]]
    series = {r: np.loadtxt(Path(sys.argv[1], name)).T for r, name in files.items()}
    times = []
    for _ in range(int(sys.argv[3]) if sys.argv[3:] else 1):
        started = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            found = fit(series)
        times.append(time.perf_counter() - started)
    print(json.dumps({"seconds": times, "constants": found}))
