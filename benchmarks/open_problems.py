"""What the paper leaves open, and the design of the next experiment, on another solver's data.

python -m benchmarks.open_problems [--seeds 7] [--aquifers 60] [SECTION ...]
"""

import argparse
from functools import partial
from statistics import median

import numpy as np
from scipy.interpolate import RectBivariateSpline

import explorer
from benchmarks.common import print_machine, report, seconds
from explorer.pipeline.studies.rates import fitted_rate
from explorer.support.process import one_blas_thread
from tests.helpers import finite_volumes
from tests.helpers.finite_volumes import pixels, relative_error

NOISE, USUAL = (2e-2, 6e-3, 2e-3, 6e-4), 2e-3
POINTS = pixels(80)
HALVES = {" inside": POINTS[POINTS[:, 0] < 0.5], " outside": POINTS[POINTS[:, 0] > 0.5]}


def against_noise(label, make, seeds, targets=None, parts=None, **settings):
    """Prints the median errors at each δ, their rate, and the worst at the usual δ."""
    errors, good = {}, []
    for noise in NOISE:
        for seed in range(seeds):
            keys, truth = make(seed, noise)
            result = explorer.recover(explorer.make_survey(**keys), **settings)
            for name, true in truth.items():
                for part, points in (parts or {"": POINTS}).items():
                    error = relative_error(result.fields[name], true, points)
                    errors.setdefault(name + part, {}).setdefault(noise, []).append(error)
                    if parts:
                        spread = result.by_region[part.strip()][f"uncertainty_{name}"]
                        errors.setdefault(f"± {name}{part}", {}).setdefault(noise, []).append(
                            spread
                        )
                if noise == USUAL and result.verdicts[name].level == "good":
                    good.append(relative_error(result.fields[name], true))
    for name, own in errors.items():
        medians = [median(each) for each in own.values()]
        note = ", ".join(f"{each:.4f}" for each in medians)
        note = f"medians {note}; rate {fitted_rate(np.array(NOISE), np.array(medians)):.2f}"
        most = (targets or {}).get(name)
        note += "" if most is None else f"; {np.less(own[USUAL], most).sum()} of {seeds} meet it"
        report(f"{label}: worst {name}", max(own[USUAL]), most=most, note=note)
    note = f"{len(good)} of {2 * seeds}"
    report(f"{label}: worst of those called good", max(good, default=0), most=0.1, note=note)


def absorbed(arguments):
    for label, sources in (("broad", finite_volumes.FLOODS), ("spots", finite_volumes.SPOTS)):
        make = partial(finite_volumes.photoacoustic, sources=sources)
        against_noise(f"σu, {label}", make, arguments.seeds, {"D": 0.025, "sigma": 0.01})


def scale(arguments):
    """With g = 0. The recovery is told σ on the boundary only where that is said."""
    said, errors = 0, []
    for seed in range(arguments.seeds):
        keys, truth = finite_volumes.photoacoustic(seed, g=0, sources=finite_volumes.SPOTS)
        survey = explorer.make_survey(**keys)
        said += all("scale of" in each.text for each in explorer.recover(survey).verdicts.values())
        result = explorer.recover(survey, sigma_boundary=truth["sigma"].formula)
        errors.append([relative_error(result.fields[k], true) for k, true in truth.items()])
    report("σu, g = 0: verdicts that name the scale", said, least=arguments.seeds)
    for name, own in zip(truth, np.transpose(errors), strict=True):
        report(
            f"σu, g = 0, σ known on the boundary: {name}", median(own), note=f"worst {max(own):.4f}"
        )


def step_one(arguments):
    """w = H2/H1 - 1 is free of σ, but F is not: it needs u1, which is sought here by turns."""
    errors = {}
    for seed in range(arguments.seeds):
        keys, truth = finite_volumes.pair(seed, side=40, observed="sigma*u")
        H1, H2 = (each["data"]["u"] for each in keys["experiment"])
        points, along = pixels(40), finite_volumes.centres(40)
        absorbed = RectBivariateSpline(along, along, H1.reshape(40, 40), bbox=[0, 1, 0, 1])

        def diffusion(u1, H1=H1, H2=H2, points=points):
            table = {"x": points[:, 0], "y": points[:, 1], "u1": u1, "u2": u1 * H2 / H1}
            data = explorer.read_measurements(table, f1=1, f2=30, domain="square")
            return explorer.recover(data, method="two-step", outliers="keep").D

        def rest(at, absorbed=absorbed):
            return 1 - absorbed.ev(*at.T)

        found = {"σu taken for u": diffusion(H1)}
        found["told the true σ"] = diffusion(H1 / truth["sigma"](points))
        u1 = np.ones(len(points))
        for turn in range(1, 5):
            found[f"after {turn} turns"] = D = diffusion(u1)
            u1 = finite_volumes.steady_state(D, lambda at: 0 * at[:, 0], rest, 1, points, 80)
        found["joint"] = explorer.recover(explorer.make_survey(**keys)).D
        for label, D in found.items():
            errors.setdefault(label, []).append(relative_error(D, truth["D"]))
    for label, own in errors.items():
        report(f"Step one on σu, {label}: D", median(own), note=f"worst {max(own):.4f}")


def snapshots(arguments):
    make = partial(finite_volumes.film, frames=2)
    against_noise("Two frames", make, arguments.seeds, {"D": 0.08, "sigma": 0.08})


def early(arguments):
    """On the example's own data, which come from a finer mesh."""
    for T1 in (1, 0.3, 0.1, 0.03, 0.01, 0.003):
        for method, window in (("joint", 0), ("joint", min(T1, 0.1)), ("two-step", min(T1, 0.1))):
            settings = {"T1": T1, "window": window, "method": method}
            table = explorer.study(
                "snapshots-1d", seed=range(arguments.seeds), workers=1, **settings
            )
            note = f"σ {table.error_sigma.median():.4f}"
            report(f"T1 = {T1}, θ = {window}, {method}: D", table.error_D.median(), note=note)


def part(arguments):
    against_noise(
        "Left half", finite_volumes.pair, arguments.seeds, None, HALVES, region="0,0.5,0,1"
    )
    against_noise("Whole", finite_volumes.pair, arguments.seeds)


def boundary(arguments):
    against_noise("Boundary, steady", finite_volumes.from_the_edge, arguments.seeds)
    in_time = partial(finite_volumes.from_the_edge, frames=30)
    against_noise("Boundary, in time", in_time, arguments.seeds)


def random_sensors(generator, count):
    """Not within 2 % of a well, where finite volumes are too coarse."""
    points = generator.uniform(size=(10 * count, 2))
    is_clear = np.abs(4 * points - np.clip(np.rint(4 * points), 1, 3)).max(axis=1) > 0.08
    return points[is_clear][:count]


def design(arguments):
    errors, costs = {}, {"sensor": [], "source": []}
    grid = np.array([(x, y) for x in finite_volumes.centres(4) for y in finite_volumes.centres(3)])
    for seed in range(arguments.aquifers):

        def fit(*sensors, seed=seed):
            keys, truth = finite_volumes.aquifer(seed, sensors=np.vstack(sensors))
            result = explorer.recover(explorer.make_survey(**keys))
            return result, relative_error(result.D, truth["D"])

        first, further = random_sensors(np.random.default_rng([8, seed]), 24).reshape(2, 12, 2)
        result, error = fit(first)
        added = {"suggested": explorer.suggest(result, count=12).points, "random": further}
        for label, sensors in (added | {"regular": grid}).items():
            errors.setdefault(label, []).append(fit(first, sensors)[1])
        errors.setdefault("no more", []).append(error)
        for what, count in (("sensor", 12), ("source", 1)):
            took = seconds(partial(explorer.suggest, result, what, count=count))
            costs[what].append(took / result.seconds)
    for label, own in errors.items():
        wins = f"suggested is better in {np.less(errors['suggested'], own).sum()} of {len(own)}"
        report(f"12 sensors and {label}: D", median(own), note=wins * (label != "suggested"))
    report("Suggested ÷ random", median(errors["suggested"]) / median(errors["random"]), most=0.8)
    report("Suggested ÷ regular", median(errors["suggested"]) / median(errors["regular"]))
    for label, own in zip(("12 sensors", "One well"), costs.values(), strict=True):
        report(f"{label} suggested ÷ one fit", median(own), most=1, note=f"worst {max(own):.2f}")


def design_cost(arguments):
    for name in ("aquifer", "heated-rod", "photoacoustic-2d", "boundary-in-time", "subdomain-2d"):
        for what in ("sensor", "source"):
            ratios = []
            for _ in range(3):
                result = explorer.recover(name)
                took = seconds(partial(explorer.suggest, result, what, count=1))
                ratios.append(took / result.seconds)
            report(f"{name}: one {what} suggested ÷ one fit", median(ratios), most=1)


SECTIONS = {
    each.__name__: each
    for each in (absorbed, scale, step_one, snapshots, early, part, boundary, design, design_cost)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--aquifers", type=int, default=60)
    arguments = parser.parse_args()
    print_machine()
    one_blas_thread()
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments)
