"""A finished recovery, with diagnostics that are computed when first asked for."""

import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.fem.domains import Box, Domain
from explorer.fem.functions import DiscreteField
from explorer.joint.fit import Fit
from explorer.joint.uncertainty import Constant
from explorer.paper.best_constants import last_states
from explorer.paper.checks import as_pair
from explorer.paper.pair import Measurements, for_users, pair_of
from explorer.paper.theory import Positivity, assess
from explorer.pipeline import questions
from explorer.pipeline.judging import Judge
from explorer.pipeline.plan import origins_of
from explorer.pipeline.problem import Problem
from explorer.pipeline.settings import Settings
from explorer.pipeline.store import Data, Given, Simulated, World
from explorer.pipeline.synthetic.truth import Parts, by_part
from explorer.pipeline.tabulation import Tabulation, readings_table, with_units
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.support.formatting import counted, percent, plus_minus, with_progress
from explorer.support.process import one_blas_thread
from explorer.survey.readings import Outlier, place_of
from explorer.survey.survey import SYMBOL_OF, Survey
from explorer.tikhonov.method import Request
from explorer.tikhonov.recovery import Iterate, Outcome, Recovery, Step, finish
from explorer.verdicts.alternatives import Alternative
from explorer.verdicts.levels import Verdict

if TYPE_CHECKING:
    import pandas as pd
    import xarray


HISTORY_COLUMNS = ["step", "iteration", "solves", "misfit", "penalty", "error_D", "error_sigma"]
_SYMBOLS = {
    "alpha1": "α1",
    "alpha2": "α2",
    "tau": "τ",
    "D_boundary": "D on the boundary",
    "sigma_boundary": "σ on the boundary",
}
_ORIGINS = {
    "given": "as given",
    "rule": "by the example's rules, from the true δ",
    "data": "from the data",
    "truth": "from the truth",
}


def extend_history(
    rows: list[tuple[Any, ...]], iterates: Sequence[Iterate], world: World | None
) -> None:
    """Adds a row to the history for each iterate that has none yet."""
    for each in iterates[len(rows) :]:
        fields = {"D": each.D, "sigma": each.sigma}
        step = " and ".join(symbol for symbol, found in (("D", each.D), ("σ", each.sigma)) if found)
        number = rows[-1][1] + 1 if rows and rows[-1][0] == step else 0
        errors = [
            world.truth.error(k, found) if world and found else None for k, found in fields.items()
        ]
        rows.append((step, number, each.solves, each.misfit, each.penalty, *errors))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `recover` returns. Programs may rely on the attributes and methods listed here.

    A notebook shows it as a card with its verdicts and a picture. It can be pickled, and so
    returned from a process pool; to keep one for a later release, `save` it as .run.

    Attributes:
        method: The name of the method that ran.
        D, sigma: The recovered fields, even if they are constants. Call them with one point per
            row. Points well outside the domain get a warning.
        fields: All fields by name. The paper's pair also has `z1`, `z2`, `q`, `F`, `w_fit`,
            `zeta_fit`, `residual1` and `residual2`, and for two-step the measured `w` and `zeta`.
            With `step_two="state"` it has that mix as `state`, and the model's as `state_fit`.
            The joint fit has `D_std`, `sigma_std`, `D_data_share` and `sigma_data_share`. A
            survey has the same for `c`, each experiment's last state `u1`, `u2` and so on, and
            each measured start as `initial1` and so on.
        constants: The `value`, `std` and 95 % `interval` of each fitted number of a survey, by its
            name; and its `formal_std`, as plain least squares gives it, and its `unit` or None.
        alternatives: Of a survey: other descriptions that were tried, the likeliest first. Each
            has a `text`, a `log_bayes_factor` over yours, its `constants`, and the changed
            `survey`, which is None if the equation cannot hold the change.
        correlation: Of a joint fit: a DataFrame over the constants.
        verdicts: For each unknown of `D`, `sigma` and `c`: the `level` (good, rough or
            unreliable), a `text`, the `findings` that it is made of, an `estimate` of the relative
            error or None, and the settings to `try`. A field's `blind_spot` has the `size` of the
            largest object of threefold contrast that could hide, and its centre `at`; a
            constant's is None. The first use runs a fit.
        warnings: Sentences on what was guessed, set aside, ignored or left unexplained.
        outliers: The readings set aside, each with `line` (from 1; None without a file),
            `column`, `experiment`, `sensor`, `at`, `t` and `value`.
        rms: The root mean square of model minus reading, in u's units, over the readings used.
        error_D, error_sigma, error_c: Relative L² errors. None with no truth, a truth of zero,
            or a known coefficient.
        by_region: With the setting `region`: for `inside` and `outside`, the relative `error_D`
            if there is a truth, the relative `uncertainty_D` of a joint fit, and so on for σ.
        parameters: The `alpha1`, `alpha2`, `h`, `H`, `tau` and `noise_estimate` that were used,
            where they apply; and the `mix` λ of the flattest state.
        origins: Where each of the first five came from: `given` by you or by the problem's
            settings, an a priori `rule` in δ, which may be the example's, or the `data`. A
            `D_boundary` or `sigma_boundary` is `given`, or taken from the `truth`.
        steps, converged: Each step's `objective`, `iterations`, `converged` and `reason`; and
            whether all converged.
        history: A DataFrame of each iterate's misfit, weighted penalty, errors and PDE solves.
        positivity, true_positivity: The paper's condition, with `holds`, `beta`, `c`, `verdict`
            and `field`. `holds` is None for a survey, or if u1 is not positive.
        problem: The `Problem` with the truth, or None.
        measurements: The data, within `region`: a `Survey`, or `Measurements`.
        survey: The survey that the joint method fitted; None for the paper's pair.
        readings: A DataFrame with a row for each, and the model as `fitted`. Of the paper's
            windows, only the last frames have that.
        seconds: The recovery's time, without reading or making data.

    Methods:
        predict(points, times=None, experiment=1): Of a joint fit: a DataFrame of the place, `t`,
            `u` and `std`. `experiment` is a number from 1, or the keys of one that was never run.
        sample(count, seed=0): Of a joint fit: a list of draws from the posterior, each with the
            fields `D`, `sigma` and `c`, and its `constants` as plain numbers.
        profile(name): Of a joint fit: a DataFrame of that constant's `value` and the `deviance`
            there, with all else fitted again.
        constant_error(name): The error of the best constant, for "D" or "sigma".
        to_dataframe(): The coefficients at the points of measurement, in the order of input.
        to_xarray(x=, y=, z=): The same on a grid, which is the measurements' if they have one and
            no axes are given.
        summary(): What `recover --json` prints.
    """

    _data: Data
    domain: Domain
    settings: Settings  # as asked for; `parameters` holds what was used
    recovery: Recovery
    seconds: float
    notes: tuple[str, ...] = ()  # warnings from before the recovery
    example: str | None = None
    _screened: Survey | None = None  # measured data as the method got them
    stored_alternatives: list[dict[str, Any]] | None = None  # of a saved run, as plain data
    known_verdicts: dict[str, Verdict] = field(default_factory=dict, init=False)
    known_alternatives: list[Alternative] = field(default_factory=list, init=False)

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def outliers(self) -> list[Outlier]:
        return list(self.recovery.outliers)

    @property
    def world(self) -> World | None:
        return self._data.world

    @property
    def problem(self) -> Problem | None:
        return self.world.problem if self.world else None

    @property
    def observed(self) -> Survey:
        """The data as a survey, whichever way they came."""
        return self._data.survey

    @property
    def measurements(self) -> Survey | Measurements:
        return for_users(self.observed)

    @property
    def survey(self) -> Survey | None:
        """The data, unless they were fitted as the paper's pair."""
        return self.observed if self.recovery.fitted else None

    @property
    def simulated_noise(self) -> float | None:
        """The δ with which this process simulated the data, or None if they were given to it."""
        return self._data.noise if isinstance(self._data, Simulated) else None

    @property
    def constants(self) -> Mapping[str, Constant]:
        return self.recovery.constants

    @property
    def readings(self) -> "pd.DataFrame":
        """One row per reading, with the model's value as `fitted`."""
        if self.survey is not None:
            return with_units(readings_table(self.survey, self.recovery.fitted), self.survey)
        survey = as_pair(self.observed, self.method)
        with one_blas_thread():
            states = self._last_states(survey.points)
        fitted = []
        for experiment, u in zip(survey.experiments, states, strict=True):
            times, frame = experiment.readings.frames
            fitted.append(np.where(frame == len(times) - 1, u[experiment.readings.sensor], np.nan))
        return readings_table(survey, fitted)

    def _last_states(self, points: Array) -> list[Array]:
        """Evaluates the model of each of the pair's last frames."""
        if self.method == "joint" and self.observed.steady:
            state = self.approximation.state
            evaluate = state.model.elements.interpolation(points)
            return [evaluate @ each.modes[0] for each in state.prediction.states]
        tau = self.parameters.get("tau")
        return last_states(fitted_pair(self), self.fields, tau, self.settings.order, points)

    def last_frames(self) -> tuple[Array, list[Array], list[Array]]:
        """The pair's points, and there each observation's last frame as read and as fitted."""
        pair = fitted_pair(self)
        read = [each.values[-1] for each in pair.observations]
        return pair.points, read, self._last_states(pair.points)

    @lazy
    def approximation(self) -> Fit:
        """The joint fit with its matrices.

        A reopened or unpickled result is fitted again for it.
        """
        if self.method != "joint":
            raise InputError(
                f'The {self.method} method has no posterior. Recover with method="joint".'
            )
        with one_blas_thread():
            fit: Fit = replace(self.recovery.fit or finish(self._judge.refitted(self.settings)).fit)
            fit.state  # noqa: B018 - its matrices are built here, on one thread
            return fit

    def _asked(self, question: Callable[..., Outcome], *arguments: Any) -> Outcome:
        """Puts a question to the joint fit, with a warning if that has not converged."""
        fit = self.approximation
        if not self.converged:
            warnings.warn(
                f"The fit did not converge, so do not rely on this; {self._judge.how_to_converge}.",
                stacklevel=3,
            )
        with one_blas_thread():
            return question(fit, *arguments)

    def predict(self, points: Any, times: Any = None, experiment: Any = 1) -> "pd.DataFrame":
        return with_units(self._asked(questions.predict, points, times, experiment), self.observed)

    def sample(self, count: int, seed: int = 0) -> list[questions.Draw]:
        return self._asked(questions.sample, count, seed, self.recovery.fields)

    def profile(self, name: str) -> "pd.DataFrame":
        return self._asked(questions.profile_of, name)

    @property
    def correlation(self) -> "pd.DataFrame":
        return self._asked(questions.correlation)

    @lazy
    def rms(self) -> float:
        if self.recovery.rms is not None:
            return self.recovery.rms
        _, read, fitted = self.last_frames()
        return float(np.sqrt(np.nanmean(np.subtract(fitted, read) ** 2)))

    @lazy
    def fields(self) -> Mapping[str, DiscreteField]:
        domain = self.domain
        region = domain if domain.bounded else Box(domain.lower, domain.upper)
        return {
            # A constant holds on the whole plane.
            name: replace(each, region=region if len(each.weights) > 1 else domain)
            for name, each in self.recovery.fields.items()
        }

    @property
    def D(self) -> DiscreteField:
        return self.fields["D"]

    @property
    def sigma(self) -> DiscreteField:
        return self.fields["sigma"]

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.recovery.parameters

    @property
    def origins(self) -> dict[str, str]:
        return origins_of(self.parameters, self.example, self.settings)

    @property
    def origins_in_words(self) -> str:
        names: dict[str, list[str]] = {}
        for name, origin in self.origins.items():
            names.setdefault(origin, []).append(_SYMBOLS.get(name, name))
        words = _ORIGINS | ({"rule": "by rules in δ"} if self.settings.rules else {})
        return "; ".join(f"{', '.join(own)} {words[origin]}" for origin, own in names.items())

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.recovery.steps

    @property
    def converged(self) -> bool:
        return self.recovery.converged

    @property
    def stored_values(self) -> int:
        """Roughly how many numbers it holds, for a cache."""
        iterates = sum(len(step.iterates) for step in self.steps) * len(self.D.weights)
        return (
            20_000
            + iterates
            + sum(map(len, self.recovery.fitted))
            + sum(len(each.weights) for each in self.fields.values())
        )

    @lazy
    def error_D(self) -> float | None:
        return self._error("D", self.D)

    @lazy
    def error_sigma(self) -> float | None:
        return self._error("sigma", self.sigma)

    @lazy
    def error_c(self) -> float | None:
        return self._error("c", self.fields.get("c"))

    def _error(self, name: str, function: DiscreteField | None) -> float | None:
        return self.world.truth.error(name, function) if self.world and function else None

    def constant_error(self, name: str) -> float | None:
        """The error of the best constant, for "D" or "sigma"."""
        return self.world.truth.constant_error(name) if self.world else None

    @lazy
    def by_region(self) -> Parts:
        if (region := self.settings.region_used) is None:
            return {}
        names = self.observed.unknown
        return by_part(region, self.domain, self.recovery.fields, names, self.problem)

    @property
    def verdicts(self) -> Mapping[str, Verdict]:
        with one_blas_thread():
            return with_progress("Checking the fit", self.judging())

    def judging(self) -> Generator[None, None, Mapping[str, Verdict]]:
        """Works out `verdicts`, with a pause after each iteration of the fits that they need."""
        if self.known_verdicts:
            return self.known_verdicts
        judge = self._judge
        verdicts = yield from judge.verdicts()
        if self.outliers:
            verdicts = yield from judge.with_all_readings(self.observed, verdicts)
        if self.survey is not None and self.converged:
            yield from self.weighing()
        self.known_verdicts.update(verdicts)
        return verdicts

    @property
    def alternatives(self) -> list[Alternative]:
        with one_blas_thread():
            return with_progress("Trying other models", self.weighing())

    def weighing(self) -> Generator[None, None, list[Alternative]]:
        """Works out `alternatives`, with a pause after each iteration of their fits."""
        if self.survey is not None and not self.known_alternatives:
            self.known_alternatives[:] = (yield from self._judge.yardstick()).alternatives
        return list(self.known_alternatives)

    @property
    def plain_alternatives(self) -> list[dict[str, Any]]:
        """The alternatives as they go into JSON. Those of a saved run need no fit."""
        if self.stored_alternatives is not None:
            return self.stored_alternatives
        return [each.plain() for each in self.alternatives]

    @property
    def frozen(self) -> Settings:
        """Its settings, with each α and each mesh that it used written out."""
        used = self.parameters
        names = self.settings.method_used.parameters
        return self.settings.changed(**{name: used[name] for name in names if name in used})

    @property
    def request(self) -> Request:
        """What its method would be given to find it again."""
        return self._judge.request(self.frozen, self.world)

    @property
    def _judge(self) -> Judge:
        data = self._screened or self.observed
        return Judge(data, self.settings, self.recovery, self.example, self.world)

    @lazy
    def positivity(self) -> Positivity:
        return assess(self.domain, self.fields)

    @property
    def true_positivity(self) -> Positivity | None:
        return self.world.positivity if self.world else None

    @lazy
    def warnings(self) -> tuple[str, ...]:
        """All warnings: on the data, on outliers, on the fit, and on the limits of the theory."""
        several = self.survey is not None and len(self.survey.experiments) > 1
        found = [*self.notes, *_about_outliers(self.outliers, several), *self.recovery.warnings]
        found += self._failures
        if not self.domain.convex:
            found.append("The domain is not convex, so the paper's theory does not cover it.")
        return tuple(found)

    @property
    def remarks(self) -> list[str]:
        """The warnings that neither the verdicts nor the plot of positivity repeat."""
        return [each for each in self.warnings if each not in self._failures]

    @lazy
    def _failures(self) -> list[str]:
        """A warning for each step that did not converge, and one if positivity fails."""
        found = [
            f"The fit of {step.name} did not converge: {step.reason}. "
            f"{self._judge.how_to_converge.capitalize()}."
            for step in self.steps
            if not step.converged
        ]
        if self.settings.method_used.proven and self.positivity.holds is False:
            found.append(f"The positivity condition fails {self.positivity.failure}")
        return found

    @lazy
    def history_rows(self) -> list[tuple[Any, ...]]:
        rows: list[tuple[Any, ...]] = []
        extend_history(rows, [each for step in self.steps for each in step.iterates], self.world)
        return rows

    @property
    def history(self) -> "pd.DataFrame":
        """One row per iterate."""
        import pandas as pd

        table = pd.DataFrame(self.history_rows, columns=HISTORY_COLUMNS)
        return table.astype({"error_D": float, "error_sigma": float})

    @property
    def tabulation(self) -> Tabulation:
        """What evaluates the coefficients for the tables and the exports."""
        return Tabulation(self.observed, self.domain, self.recovery.fields)

    def to_dataframe(self) -> "pd.DataFrame":
        """The coefficients at the points of measurement, one row each, in the order of input."""
        import pandas as pd

        return with_units(pd.DataFrame(self.tabulation.at_measurements()), self.observed)

    def to_xarray(self, **axes: Any) -> "xarray.Dataset":
        """The coefficients on a grid, NaN outside the domain. x, y and z choose its nodes."""
        told = {"method": self.method, **self.parameters}
        told |= {"step_two": self.settings.step_two} if self.method == "two-step" else {}
        told |= {f"verdict_{k}": f"{v.level}: {v.text}" for k, v in self.known_verdicts.items()}
        told |= {"warnings": "\n".join(self.warnings)} if self.warnings else {}
        return self.tabulation.as_dataset(axes, told)

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the caches and factorisations of this process."""
        state = {each: vars(self)[each] for each in self.__dataclass_fields__}
        state |= {
            each: vars(self)[each] for each in ("error_D", "error_sigma") if each in vars(self)
        }
        recovery = replace(self.recovery, fit=None)
        return state | {"_data": Given(self.observed, self.world), "recovery": recovery}

    def summary(self) -> dict[str, Any]:
        """The object that `recover --json` prints."""
        positivity = self.positivity
        return {
            "method": self.method,
            **({"step_two": self.settings.step_two} if self.method == "two-step" else {}),
            **({"inverse_crime": True} if self.settings.inverse_crime else {}),
            "error_D": self.error_D,
            "error_sigma": self.error_sigma,
            **({} if self.error_c is None else {"error_c": self.error_c}),
            "constant_error_D": self.constant_error("D"),
            "constant_error_sigma": self.constant_error("sigma"),
            **{name: float(value) for name, value in self.parameters.items()},
            "origins": self.origins,
            "constants": {name: each.whole() for name, each in self.constants.items()},
            **({"by_region": self.by_region} if self.by_region else {}),
            **({"units": units.stored()} if (units := self.observed.units) else {}),
            "rms": self.rms,
            "outliers": [dict(each) for each in self.outliers],
            "verdicts": {name: dict(each) for name, each in self.verdicts.items()},
            "alternatives": self.plain_alternatives,
            "seconds": self.seconds,
            "steps": [
                {
                    "name": step.name,
                    "objective": step.objective,
                    "iterations": step.iterations,
                    "converged": step.converged,
                    "reason": step.reason,
                }
                for step in self.steps
            ],
            "positivity": {"holds": positivity.holds, "beta": positivity.beta, "c": positivity.c},
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        errors = {"D": self.error_D, "σ": self.error_sigma}
        parts = [
            f"error in {name} {percent(value)}"
            for name, value in errors.items()
            if value is not None
        ]
        parts += [
            f"{SYMBOL_OF[name]} = {plus_minus(each.value, each.std)} {each.unit or ''}".strip()
            for name, each in self.constants.items()
            if name in SYMBOL_OF
        ]
        parts += [f"{self.seconds:.2g} s", counted(len(self.warnings), "warning")]
        parts += ["an inverse crime"] * self.settings.inverse_crime
        method = self.settings.method_in_words
        return f"<Result of {method}: {', '.join(parts)}; {self.origins_in_words}>"


def fitted_pair(result: Result) -> Measurements:
    """The paper's pair as the method got it, which is after screening."""
    return pair_of(as_pair(result._screened or result.observed, result.method))


def _about_outliers(outliers: Sequence[Outlier], several: bool) -> list[str]:
    """Returns a warning that names the first outliers.

    With `several` it names their experiments.
    """
    if not outliers:
        return []
    places = [
        f"{each.label} "
        + (f"in line {each.line}" if each.line else f"at {place_of(each.at)}")
        + f" of experiment {each.experiment}" * several
        for each in outliers[:3]
    ]
    count = len(outliers)
    more = ", …" * (len(outliers) > 3)
    return [
        f"{count:,} reading{'s stand' if count > 1 else ' stands'} far out and "
        f"{'are' if count > 1 else 'is'} set aside: {', '.join(places)}{more}. "
        + "The report and the JSON list them. " * bool(more)
        + "To fit all, set outliers to keep."
    ]


def compute_diagnostics(result: Result) -> None:
    """Computes now what the first screen would otherwise ask for while drawing."""
    for name in ("warnings", "history_rows", "error_D", "error_sigma", "true_positivity"):
        getattr(result, name)


def merit_of(result: Result) -> tuple[float | None, ...]:
    """How good a result is: its true errors, or else its RMS residual.

    Neither depends on the method, so the settings that were tried can be compared.
    """
    return (result.error_D, result.error_sigma) if result.world else (result.rms,)
