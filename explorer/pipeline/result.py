"""A finished recovery, with diagnostics that are computed when first asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.diagnostics.misfit import pair_rms
from explorer.diagnostics.positivity import Positivity, assess
from explorer.fem.discrete import DiscreteField
from explorer.fem.domains import Domain
from explorer.fields.base import AXES
from explorer.formatting import plus_minus
from explorer.lazy import lazy
from explorer.methods.recovery import Constant, Iterate, Recovery, Step
from explorer.model.measurements import Measurements
from explorer.model.pairs import as_pair
from explorer.model.survey import SYMBOL_OF, Survey
from explorer.pipeline.store import Data, Observed, World
from explorer.settings import Settings
from explorer.synthetic.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

HISTORY_COLUMNS = ["step", "iteration", "solves", "misfit", "penalty", "error_D", "error_sigma"]


def extend_history(
    rows: list[tuple[Any, ...]], iterates: Sequence[Iterate], world: World | None
) -> None:
    """Adds a row for each iterate that has none yet."""
    for each in iterates[len(rows) :]:
        fields = {"D": each.D, "sigma": each.sigma}
        step = " and ".join(symbol for symbol, field in (("D", each.D), ("σ", each.sigma)) if field)
        number = rows[-1][1] + 1 if rows and rows[-1][0] == step else 0
        errors = [
            world.truth.error(k, field) if world and field else None for k, field in fields.items()
        ]
        rows.append((step, number, each.solves, each.misfit, each.penalty, *errors))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `recover` returns. docs/api.md lists the attributes that programs may rely on."""

    data: Data
    domain: Domain
    settings: Settings  # as asked for; `parameters` holds what was used
    recovery: Recovery
    seconds: float
    notes: tuple[str, ...] = ()  # warnings from before the recovery
    example: str | None = None

    @property
    def world(self) -> World | None:
        return self.data.world

    @property
    def problem(self) -> Problem | None:
        return self.world.problem if self.world else None

    @property
    def measurements(self) -> Observed:
        return self.data.measurements

    @property
    def survey(self) -> Survey | None:
        """The data, if they were fitted as a survey."""
        observed = self.measurements
        return observed if self.recovery.fitted and isinstance(observed, Survey) else None

    @property
    def pair(self) -> Measurements:
        """The data, where they were not fitted as a survey."""
        observed = self.measurements
        return as_pair(observed, self.settings.method) if isinstance(observed, Survey) else observed

    @property
    def constants(self) -> Mapping[str, Constant]:
        return self.recovery.constants

    @property
    def readings(self) -> "pd.DataFrame":
        """Of a survey: one row per reading, with the model's value as `fitted`."""
        import pandas as pd

        if self.survey is None:
            raise AttributeError("Only a survey's joint fit has readings. See measurements.")
        tables = []
        for k, each in enumerate(experiment.readings for experiment in self.survey.experiments):
            names = np.array(each.names or range(1, len(each.points) + 1))
            columns: dict[str, Any] = {"experiment": k + 1, "sensor": names[each.sensor]}
            columns |= dict(zip(AXES, each.points[each.sensor].T, strict=False))
            columns |= {} if each.times is None else {"t": each.times}
            tables.append(
                pd.DataFrame(columns | {"u": each.values, "fitted": self.recovery.fitted[k]})
            )
        return pd.concat(tables, ignore_index=True)

    @lazy
    def rms(self) -> float:
        if self.recovery.rms is not None:
            return self.recovery.rms
        return pair_rms(self.pair, self.fields, self.parameters.get("tau"), self.settings.order)

    @property
    def fields(self) -> Mapping[str, DiscreteField]:
        return self.recovery.fields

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
    def steps(self) -> tuple[Step, ...]:
        return self.recovery.steps

    @property
    def converged(self) -> bool:
        return all(step.converged for step in self.steps)

    @property
    def stored_values(self) -> int:
        """Roughly, for caches."""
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
    def positivity(self) -> Positivity:
        return assess(self.domain, self.fields)

    @property
    def true_positivity(self) -> Positivity | None:
        return self.world.positivity if self.world else None

    @lazy
    def warnings(self) -> tuple[str, ...]:
        found = [*self.notes, *self.recovery.warnings]
        found += [
            f"The fit of {step.name} did not converge: {step.reason}. "
            + (
                "Raise α or the"
                if "alpha1" in self.parameters
                else "Check the set-up, or raise the"
            )
            + " iteration limit."
            for step in self.steps
            if not step.converged
        ]
        if self.settings.method_used.has_theorems and not self.positivity.holds:
            found.append(f"The positivity condition f{self.positivity.verdict[1:]}")
        if not self.domain.convex:
            found.append("The domain is not convex, so the paper's theory does not cover it.")
        return tuple(found)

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

    def summary(self) -> dict[str, Any]:
        """The object that `recover --json` prints."""
        positivity = self.positivity
        return {
            "method": self.settings.method,
            "error_D": self.error_D,
            "error_sigma": self.error_sigma,
            **({} if self.error_c is None else {"error_c": self.error_c}),
            "constant_error_D": self.constant_error("D"),
            "constant_error_sigma": self.constant_error("sigma"),
            **{name: float(value) for name, value in self.parameters.items()},
            "constants": {name: dict(each) for name, each in self.constants.items()},
            "rms": self.rms,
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
        errors = {"e_D": self.error_D, "e_σ": self.error_sigma}
        parts = [f"{name} = {value:.2%}" for name, value in errors.items() if value is not None]
        parts += [
            f"{SYMBOL_OF[name]} = {plus_minus(each.value, each.std)}"
            for name, each in self.constants.items()
            if name in SYMBOL_OF
        ]
        parts += [f"{self.seconds:.2g} s", f"{len(self.warnings)} warnings"]
        return f"<Result of {self.settings.method}: {', '.join(parts)}>"


def compute_diagnostics(result: Result) -> None:
    """Computes now what the first screen would otherwise ask for while drawing."""
    for name in ("warnings", "history_rows", "error_D", "error_sigma", "true_positivity"):
        getattr(result, name)
