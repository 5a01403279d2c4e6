"""What a user may fix of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from explorer.fields.base import Field
from explorer.model.parameters import Key
from explorer.regularization.base import PenaltyKind


@dataclass(frozen=True, eq=False, kw_only=True)
class FitOptions:
    """None leaves the choice to the data."""

    alpha1: float | None
    alpha2: float | None
    h: float | None
    H: float | None
    penalty: PenaltyKind
    max_iterations: int | None
    D_boundary: Field | None
    sigma_boundary: Field | None
    finest_h: float  # no mesh that a method picks itself is finer
    most_unknowns: int  # of a dense matrix
    # The constants of a fit that differs only by a small flaw, which spare it most of the search.
    near: Mapping[Key, float] = field(default_factory=dict)

    def options_alone(self) -> "FitOptions":
        """Without what a subclass adds, such as a session's caches."""
        return FitOptions(**{each.name: getattr(self, each.name) for each in fields(FitOptions)})
