"""A start for the joint fit in any units: the best constants on a grid of dimensionless numbers.

At each point of the grid, least squares settles what enters linearly: rates, fluxes, resistances,
offsets, initial and boundary values, and a common factor of the coefficients if no known one fixes
it. Whatever the user has given a start or a prior is held there.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from explorer.fem.solvers import DenseFactor
from explorer.forward.meshing import region_size
from explorer.forward.model import ForwardModel
from explorer.forward.parameters import ORDER, Estimate, Key, magnitudes_of
from explorer.forward.simulation import weighted_sum
from explorer.joint import thresholds
from explorer.joint.laplace import is_unseen
from explorer.joint.priors import GAINS, priors_for
from explorer.support.arrays import Array, dense
from explorer.support.errors import InputError, SolverError
from explorer.survey.experiment import Term
from explorer.survey.survey import OBSERVABLES
from explorer.survey.unknowns import ANGLE, RATIO, Profile
from explorer.tikhonov.penalties import CURVATURE

# Powers of ten, and where to begin.
_AXES = {
    "fourier": (np.arange(-4.0, 5.0), 0.0),  # D·T/(c·L²): Fourier's number
    "strength": (np.arange(-4.0, 4.0), 0.0),  # D over what a known σ or transfer suggests
    "storage": (np.arange(-5.0, 2.0), -3.0),  # the time for which a fitted one holds u back, over T
    "absorption": (np.arange(-2.0, 3.0), -2.0),  # σ over D/L² + c/T
    "delay": (np.arange(-5.0, 1.0), -2.0),  # of a second store or a layer, over T
    "capacity": (np.arange(-1.0, 4.0), 1.0),  # of that, over c
}
_STRONG = np.arange(3.0, 6.0)  # absorption that confines the boundary values to a thin layer
_FURTHER_ABSORPTION = np.array([-1.0, 0.0, 1.0])
_FURTHER = {"storage": (-2.0, -1.0, 0.0), "delay": (-3.0, -2.0, -1.0, 0.0)}
_SEEN_FARTHER = 4  # decades of D/c: a well's level or a flow may tell of places beyond the box
_BEYOND_THE_STORAGE = 1e4  # of D; from so far above, u is inversely proportional to the scale
_FIRST_RATIO = 0.5
_FIRST_ANGLES = (30.0, 90.0, 150.0)
_SQUARES = attrgetter("squares")


@dataclass(frozen=True, eq=False)
class _Trial:
    """One point of the grid, by its powers of ten, with the misfit and the estimate found there."""

    powers: dict[str, float]
    scale: float
    squares: float
    estimate: Estimate


class GridSearch:
    """Searches for constant coefficients, along those axes of the grid that the survey leaves open.

    The constants in `held` keep their values. Its generators pause after each trial.
    """

    def __init__(self, model: ForwardModel, held: dict[Key, float]) -> None:
        model = model.varying(model.values, None).without_thickness()
        survey = model.survey
        parameters = model.parameters
        self._held = held
        self._sought = sought = [name for name in survey.unknown if name not in held]
        typical = magnitudes_of(survey, {name: held.get(name, 1.0) for name in survey.unknown})
        self._model = model
        self._typical = typical = replace(typical, order=held.get(ORDER, typical.order))
        assemblies = model.simulation.assemblies

        def known(terms: list[Term]) -> float:
            """Their sum, as the D that would conduct as much."""
            sizes = (abs(model.elements.within_the_box(each.array).sum()) for each in terms)
            factors = (held.get(each.unknown, 0) if each.unknown else 1 for each in terms)
            return float(np.dot([*sizes], [*factors])) * typical.length ** (2 - typical.dimension)

        self._suggested_D = max(known(each.entries) for each in assemblies)
        by_storage = max(known(each.storages) for each in assemblies) / typical.duration
        self.first_scale = _BEYOND_THE_STORAGE * by_storage or 1.0
        if by_storage and not any(known(e.loads) for each in assemblies for e in each.drives):
            self._suggested_D += by_storage  # a slug test
        if "sigma" not in sought:
            self._suggested_D += typical.coefficients["sigma"] * typical.length**2
        by_fourier = not survey.steady and "c" not in sought
        self._storages = [each for each in parameters.with_role("storage") if each.key not in held]
        of_memory = parameters.with_role("delay", "capacity")
        self._of_memory = {each.role: each.key for each in of_memory if each.key not in held}
        wanted = {
            **{name: name in self._of_memory for name in ("delay", "capacity")},
            "storage": bool(self._storages),
            "fourier": not survey.steady and ("D" in sought or "c" in sought),
            "strength": "D" in sought and not by_fourier and self._suggested_D > 0,
            "absorption": "sigma" in sought,
        }
        self.axes = [name for name in _AXES if wanted[name]]
        self.scales = "D" in sought and not by_fourier and not wanted["strength"]
        self._transfers = [each.key for each in parameters.with_role("entries")]
        linear = parameters.with_role("level", "load", "offset", "resistance")
        self._linear = parameters.columns(each.key for each in linear if each.key not in held)
        starts = (k for k in parameters if isinstance(k, Profile) and not k.on_boundary)
        resistances = (each.key for each in parameters.with_role("resistance"))
        bounded = parameters.columns([*starts, *resistances])
        self._is_bounded = np.isin(np.arange(parameters.size), bounded)
        priors = priors_for(model, typical, lambda _: CURVATURE, {}, {})
        self._priors = [
            prior
            for key, prior in priors.items()
            if len(prior.centre) > 1 and key not in (*survey.zones, GAINS)
        ]
        self._levels: Estimate = {
            each.key: 0.0 if getattr(each.key, "is_change", False) else typical.level
            for each in parameters.with_role("level")
        }
        noise = thresholds.SENSOR_ERROR * typical.reading_range
        self._weights = [1 / (noise**2 * each.precision.mean()) for each in model.misfits]
        self.start = {name: _AXES[name][1] for name in self.axes}
        holds_a_load = any(each.key in held for each in parameters.with_role("load"))
        self.rescales = self.scales and (
            holds_a_load or not is_unseen(model, self._vector(self.start, self.first_scale))
        )

    def powers(self, axis: str) -> Array:
        """Returns the powers of ten that are tried along one axis.

        Sensors that see a small part of the domain may have a far smaller Fourier number.
        """
        survey = self._model.survey
        usual = _AXES[axis][0]
        decades = np.log10(survey.domain.extent / region_size(survey.points, survey.domain))
        if axis != "fourier":
            return usual
        sees_far = survey.geometry.walls or survey.geometry.gauges
        further = _SEEN_FARTHER if sees_far and not survey.domain.bounded else 0
        return np.arange(usual[0] - round(2 * decades), usual[-1] + further + 1)

    def _vector(self, powers: dict[str, float], scale: float) -> Array:
        estimate = self._constants(powers, scale) | self._levels | self._held
        return self._model.parameters.vector(estimate)

    def _constants(self, powers: dict[str, float], scale: float) -> Estimate:
        """Turns the dimensionless numbers into D, σ, c, the storages and the transfer
        coefficients."""
        typical = self._typical
        sought = self._sought
        D = typical.coefficients["D"]
        c = typical.coefficients["c"]
        duration = typical.duration**typical.order
        D_over_c = 10 ** powers.get("fourier", 0) * typical.length**2 / duration
        if "strength" in powers:
            D = self._suggested_D * 10 ** powers["strength"]
        elif "D" in sought:
            D = scale if self.scales else D_over_c * c
        c = D / D_over_c if "c" in sought else c
        rate = D / typical.length**2 + c / duration
        found: Estimate = {"D": D, "c": c, "sigma": rate * 10 ** powers.get("absorption", 0)}
        found[ORDER] = typical.order
        for role, key in self._of_memory.items():
            found[key] = 10 ** powers[role] * (c if role == "capacity" else duration)
        for each in self._storages:
            assert each.support is not None
            held_back = 10 ** powers["storage"] * typical.duration
            found[each.key] = (
                held_back * D * typical.length ** (typical.dimension - 2) / each.support.sum()
            )
        # Biot's number is one, for the depth that u reaches.
        return found | {key: float(np.sqrt(D * rate)) for key in self._transfers}

    def trial(self, powers: dict[str, float], scale: float, rescale: bool = True) -> _Trial:
        """Simulates one point of the grid, and takes one least-squares step in the linear unknowns.

        With `rescale`, that step also corrects the common factor `scale` for the next trial.
        """
        model = self._model
        parameters = model.parameters
        vector = self._vector(powers, scale)
        try:
            prediction = model.predict(vector)
        except SolverError:
            return _Trial(powers, scale, np.inf, {})
        squares = float(prediction.squares @ self._weights)
        directions = np.eye(parameters.size)[:, self._linear]
        if rescale := rescale and self.rescales:
            directions = np.column_stack([directions, self._scaling(vector)])
        if not directions.size:
            return _Trial(powers, scale, squares, parameters.estimate(vector))
        hessians, gradients = zip(*model.normal_equations(prediction), strict=True)
        hessian = weighted_sum(hessians, self._weights)
        gradient = np.dot(self._weights, gradients)
        for prior in self._priors:
            hessian[prior.part, prior.part] += (
                prior.alpha * dense(prior.curvature(vector)) + prior.weak_precision
            )
            gradient[prior.part] += prior.gradient(vector)
        reduced = directions.T @ hessian @ directions
        slope = directions.T @ gradient
        step = -DenseFactor(reduced + 1e-9 * np.diag(np.diagonal(reduced))).solve(slope)
        # Far from the right size, the factor may change nothing but the rounding.
        if rescale and reduced[-1, -1] > 1e-16 * np.abs(hessian).diagonal()[0]:
            # A flow grows with the coefficients, as σu does.
            survey = model.survey
            sees_coefficients = OBSERVABLES[survey.observed].coefficients or survey.geometry.gauges
            factor = 1 + step[-1] if sees_coefficients else 1 - step[-1]
            if factor < -1e-6:
                return _Trial(powers, scale, np.inf, {})
            scale *= max(factor, 1e-5) ** (1 if sees_coefficients else -1)
        moved = vector + directions[:, : len(self._linear)] @ step[: len(self._linear)]
        # A measured start must not make up for a wrong D/c by going beyond its bounds.
        kept = np.where(self._is_bounded, parameters.clipped(moved), moved)
        excess = (kept - moved) @ hessian @ (kept - moved)
        return _Trial(powers, scale, squares + slope @ step + excess, parameters.estimate(kept))

    def _scaling(self, vector: Array) -> Array:
        """Returns the direction in which all coefficients grow in proportion."""
        parameters = self._model.parameters
        direction = np.zeros(parameters.size)
        for each in parameters.with_role("coefficient", "entries", "storage", "capacity"):
            direction[each.part] = 1 if each.is_logarithmic else vector[each.part]
        direction[parameters.columns(self._held)] = 0
        return direction

    def _along(
        self, start: _Trial, axis: str, powers: Array
    ) -> Generator[None, None, list[_Trial]]:
        """Tries those powers on one axis, with all other axes held."""
        trials = []
        best = start
        for power in powers:
            if power == start.powers[axis]:
                trials.append(start)
                continue
            trials.append(self.trial(start.powers | {axis: float(power)}, best.scale))
            best = min(best, trials[-1], key=_SQUARES)
            yield None
        return trials

    def _polished(self, start: _Trial, axes: list[str]) -> Generator[None, None, _Trial]:
        """Tries a part of a decade each way, along one axis after the other."""
        for name in axes:
            near = start.powers[name] + np.array([0, -0.4, 0.4])
            start = min((yield from self._along(start, name, near)), key=_SQUARES)
        return start

    def _estimate(self, trial: _Trial) -> Estimate:
        """Returns its unknowns at the corrected scale, or as they were if that is singular."""
        rescaled = self.trial(trial.powers, trial.scale, False) if self.rescales else trial
        return rescaled.estimate or trial.estimate

    def best_start(self) -> Generator[None, None, Estimate]:
        """Finds the best constants, along one axis after the other and then nearby."""
        best = self.trial(self.start, self.first_scale)
        for _ in range(6):  # the units of D may be any
            if not self.rescales:
                break
            if (again := self.trial(best.powers, best.scale)).squares == np.inf:
                break
            is_settled = abs(np.log(again.scale / best.scale)) < 1
            best = again
            if is_settled:
                break
        for name in self.axes:
            best = min((yield from self._along(best, name, self.powers(name))), key=_SQUARES)
        if best.squares == np.inf and "absorption" in self.axes:
            best = min((yield from self._along(best, "absorption", _STRONG)), key=_SQUARES)
        starts = [best]
        for name in self.axes[:-1]:
            # An end of an axis may only make up for a later axis, or for the grid's wide steps.
            if best.powers[name] in self.powers(name)[[0, -1]]:
                starts += _minima((yield from self._along(best, name, self.powers(name))))
        for start in starts:
            best = min(best, (yield from self._polished(start, self.axes)), key=_SQUARES)
        if best.squares == np.inf:  # as for a wrong sign, which the verdict will then name
            best = self.trial(self.start, self.first_scale, rescale=False)
        if best.squares == np.inf:
            raise InputError(
                "No positive D explains the data. Check the sources and the conditions."
            )
        self._best = best
        return self._estimate(best)

    def further_starts(self) -> Generator[None, None, list[Estimate]]:
        """Goes on from `best_start` to other minima, and to starts with more absorption or
        storage."""
        best = self._best
        starts = []
        for name in self.axes:
            if name == "absorption":
                line = yield from self._along(best, name, _FURTHER_ABSORPTION)
            else:
                line = _minima((yield from self._along(best, name, self.powers(name))))
            for trial in line:
                if abs(trial.powers[name] - best.powers[name]) > 0.5 and trial.squares < np.inf:
                    axes = [each for each in self.axes if each != "absorption"]
                    starts.append((yield from self._polished(trial, axes)))
        # At a wrong D/c, a slow medium stands in for the storage, and no line leads away from that.
        others = [(name, each) for name in self.axes for each in _FURTHER.get(name, ())]
        for name, power in others if "fourier" in self.axes else ():
            start = self.trial(self.start | {name: power}, self.first_scale)
            line = yield from self._along(start, "fourier", self.powers("fourier"))
            starts.append((yield from self._polished(min(line, key=_SQUARES), self.axes)))
        starts.sort(key=_SQUARES)
        return [self._estimate(each) for each in starts[: thresholds.FURTHER_STARTS]]


def _minima(line: list[_Trial]) -> list[_Trial]:
    """Returns the trials that are better than both of their neighbours."""
    threes = zip(line, line[1:], line[2:], strict=False)
    return [mid for low, mid, high in threes if low.squares > mid.squares < high.squares]


def turned(model: ForwardModel, estimate: Estimate) -> list[Estimate]:
    """Returns further starts for a fitted angle of anisotropy, which an isotropic one cannot
    find."""
    if ANGLE not in model.parameters:
        return []
    ratio: Estimate = {RATIO: _FIRST_RATIO} if RATIO in model.parameters else {}
    return [estimate | ratio | {ANGLE: angle} for angle in _FIRST_ANGLES]
