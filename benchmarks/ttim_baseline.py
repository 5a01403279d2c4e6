"""Fits the Dalem pumping test with TTim, and prints one JSON line. It needs TTim alone.

python benchmarks/ttim_baseline.py FOLDER [REPEATS]
"""

import contextlib
import io
import json
import sys
import time
from pathlib import Path

import numpy as np
import ttim

THICKNESS, RATE = 37, 761  # m, and m³ a day


def fit(series):
    model = ttim.ModelMaq(
        kaq=10, z=[0, -8, -8 - THICKNESS], c=500, Saq=1e-4, topboundary="semi", tmin=0.01, tmax=1
    )
    ttim.Well(model, xw=0, yw=0, tsandQ=[(0, RATE)])
    model.solve(silent=True)
    calibration = ttim.Calibrate(model)
    for name, start in (("kaq", 10), ("Saq", 1e-4), ("c", 500)):
        calibration.set_parameter(name=name, layers=0, initial=start, pmin=0)
    for distance, (times, heads) in series.items():
        calibration.series(name=str(distance), x=distance, y=0, layer=0, t=times, h=heads)
    calibration.fit(report=False, printdot=False)
    assert calibration.fitresult.success
    conductivity, storage, resistance = calibration.parameters["optimal"]
    return {"D": conductivity * THICKNESS, "sigma": 1 / resistance, "c": storage * THICKNESS}


if __name__ == "__main__":
    series = {r: np.loadtxt(Path(sys.argv[1], f"dalem_p{r}.txt")).T for r in (30, 60, 90, 120)}
    times = []
    for _ in range(int(sys.argv[2]) if sys.argv[2:] else 1):
        started = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            found = fit(series)
        times.append(time.perf_counter() - started)
    print(json.dumps({"seconds": times, "constants": found}))
