"""What every method yields and returns, and how such a generator is run."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.survey.readings import Outlier

Outcome = TypeVar("Outcome")
Event = TypeVar("Event")
Relayed = TypeVar("Relayed")


@dataclass(frozen=True, eq=False)
class Iterate:
    """One state of an optimiser. A coefficient that the step does not change is None."""

    D: DiscreteField | None
    sigma: DiscreteField | None
    misfit: float
    penalty: float  # with its weight α
    solves: int  # PDE solves since the step began
    nodes: int = 0  # of a joint fit's mesh


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """One minimisation, from its start to its last iterate, with the reason why it stopped."""

    name: str
    iterates: tuple[Iterate, ...]
    converged: bool
    reason: str
    warm: bool = False  # it started from an earlier answer, not from a constant

    @property
    def iterations(self) -> int:
        return len(self.iterates) - 1

    @property
    def objective(self) -> float:
        return self.iterates[-1].misfit + self.iterates[-1].penalty

    def __repr__(self) -> str:
        return f"<Step {self.name!r}: {self.iterations} iterations, stopped as {self.reason}>"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The minimiser of one Tikhonov functional, such as that of one of the paper's two steps."""

    space: Space
    step: Step
    alpha: float
    values: Array  # at the nodes
    fields: dict[str, DiscreteField]
    warnings: tuple[str, ...]
    parameters: Mapping[str, float] = field(default_factory=dict)  # further ones that it chose

    @property
    def misfit(self) -> float:
        return self.step.iterates[-1].misfit

    @property
    def penalty(self) -> float:
        """R(m), without α."""
        return self.step.iterates[-1].penalty / self.alpha

    @property
    def converged(self) -> bool:
        return self.step.converged

    @property
    def D(self) -> DiscreteField | None:
        return self.fields.get("D")

    @property
    def sigma(self) -> DiscreteField | None:
        return self.fields.get("sigma")

    def __repr__(self) -> str:
        found = f"α = {self.alpha:.3g}, misfit {self.misfit:.3g}, stopped as {self.step.reason}"
        return f"<Solution for {self.step.name}: {found}>"

    @property
    def stored_values(self) -> int:
        """Roughly how many numbers it holds, for a cache."""
        return self.space.size * (len(self.fields) + len(self.step.iterates))

    def with_fields(self, nodal: Mapping[str, Array]) -> "Solution":
        """Adds further fields, from their values at the nodes of its mesh."""
        more = {name: DiscreteField(self.space, values) for name, values in nodal.items()}
        return replace(self, fields=self.fields | more)


@dataclass(frozen=True, eq=False)
class Recovery:
    """Recovered fields by name, the parameters that were used, and how the fit went.

    Every method gives D and sigma. For the paper's pair it adds residual1, residual2 and the
    two-step method's quantities: z1, z2, q, F, w_fit, zeta_fit and source_gap; that method also
    the measured w and zeta, and state and state_fit if σ was fitted to that. For a survey it adds
    c, and each experiment's last state u1, u2, ….
    """

    fields: Mapping[str, DiscreteField]
    # alpha1, alpha2, h, H; the unweighted penalty1 and penalty2; tau, mix, noise_estimate if used
    parameters: Mapping[str, float]
    steps: tuple[Step, ...]
    warnings: tuple[str, ...] = ()
    constants: Mapping[str, Any] = field(default_factory=dict)
    rms: float | None = None  # of model minus reading, if the method has compared the two
    # For each experiment of a survey: the model at each reading, or NaN where that was not used.
    fitted: tuple[Array, ...] = ()
    outliers: tuple[Outlier, ...] = ()
    fit: Any = None  # of the joint method: its `joint.fit.Fit`, for verdicts and questions

    @property
    def converged(self) -> bool:
        return all(step.converged for step in self.steps)


def finish(run: Generator[object, None, Outcome]) -> Outcome:
    """Runs a generator of iterates to its end, and gives what it returns."""
    while True:
        try:
            next(run)
        except StopIteration as end:
            return end.value


def relayed(
    run: Generator[Event, None, Outcome], convert: Callable[[Event], Relayed]
) -> Generator[Relayed, None, Outcome]:
    """Is like `yield from run`, but converts each thing that the run yields."""
    while True:
        try:
            event = convert(next(run))
        except StopIteration as end:
            return end.value
        yield event


def silently(run: Generator[object, None, Outcome]) -> Generator[None, None, Outcome]:
    """Is like `finish`, but pauses wherever the run yields."""
    return relayed(run, lambda _: None)
