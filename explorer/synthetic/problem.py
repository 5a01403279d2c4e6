"""A synthetic problem: true coefficients, and the two experiments that observe them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from explorer import limits
from explorer.errors import InputError
from explorer.fem.domains import Box, Domain
from explorer.fields.coerce import as_field
from explorer.settings import Settings

FIELD_NAMES = ("D", "sigma", "f1", "f2", "g", "f", "u0")


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """∂u/∂t - ∇·(D∇u) + σu = f with u = g on the boundary.

    Give `f1` and `f2` for two steady experiments, or `f` and `u0` for one that runs in time.
    Each field is a number, a formula, a callable or an array over the bounding box.
    """

    D: Any
    sigma: Any
    domain: Domain = Box.unit(2)  # noqa: RUF009
    f1: Any = None
    f2: Any = None
    g: Any = 1.0
    f: Any = None
    u0: Any = None
    T1: float = 1.0  # the ends of the two time windows
    T2: float = 5.0
    window: float = 0.1
    time_step: float = 1 / 250  # of the reference solution, and between frames
    reference_h: float | None = None  # None: chosen by dimension
    name: str = "own problem"
    settings: Mapping[str, Any] = field(default_factory=dict)  # defaults for its recoveries

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Domain):
            from explorer.fields.coerce import as_domain

            object.__setattr__(self, "domain", as_domain(self.domain))
        self._check_experiments()
        for name in FIELD_NAMES:
            if (value := getattr(self, name)) is not None:
                value = as_field(value, name, self.domain)
                if "t" in value.variables and name != "f":
                    raise InputError(f"{name} depends on t. Only the source f may; remove the t.")
                object.__setattr__(self, name, value)
        checked = Settings.from_mapping(
            {"T1": self.T1, "T2": self.T2, "window": self.window, "h": self.reference_h}
        )
        for name in ("T1", "T2", "window"):
            object.__setattr__(self, name, getattr(checked, name))
        object.__setattr__(self, "reference_h", checked.h or self._default_reference_h())
        self.domain.check_mesh_size(self.fine_h)
        Settings.from_mapping(self.settings)
        if not self.steady:
            self._check_times()

    def _check_experiments(self) -> None:
        for name in ("D", "sigma", "g"):
            if getattr(self, name) is None:
                raise InputError(f"The problem has no {name}. Give a number or a formula.")
        given = {name for name in ("f1", "f2", "f", "u0") if getattr(self, name) is not None}
        if given not in ({"f1", "f2"}, {"f", "u0"}):
            raise InputError(
                f"The problem gives {', '.join(sorted(given)) or 'no source'}. Give f1 and f2 "
                "for a steady problem, or f and u0 for a time-dependent one."
            )

    def _check_times(self) -> None:
        step = self.time_step
        if isinstance(step, bool) or not isinstance(step, int | float) or not step > 0:
            raise InputError(f"time_step is {step!r}. Give a positive number.")
        if not step * (1 - 1e-9) <= self.window <= self.T1 * (1 + 1e-9):
            raise InputError(
                f"The window is {self.window:g} long. It must be at least one time step "
                f"({step:g}) and at most T1 ({self.T1:g})."
            )
        if self.T2 - self.window < self.T1 - 1e-9:
            raise InputError(
                f"The second window starts at {self.T2 - self.window:g}, before the first ends "
                f"at T1 = {self.T1:g}. Raise T2."
            )
        if self.T2 / step > limits.TIME_STEPS:
            raise InputError(
                f"Reaching T2 takes {self.T2 / step:,.0f} time steps, and the limit is "
                f"{limits.TIME_STEPS:,}. Raise time_step or lower T2."
            )

    def _default_reference_h(self) -> float:
        usual = {1: 1 / 1600, 2: 1 / 200, 3: 1 / 32}[self.domain.dimension]
        # A mesh from a file has its own size, and data must come from a finer one.
        return min(usual, getattr(self.domain, "h", 1.0) / 2)

    @property
    def fine_h(self) -> float:
        assert self.reference_h is not None
        return self.reference_h

    @property
    def steady(self) -> bool:
        return self.f is None

    def __repr__(self) -> str:
        kind = "steady" if self.steady else "time-dependent"
        return f"<Problem {self.name!r}: {kind}, {self.domain.dimension}-D>"
