"""The one problem behind both of the paper's steps, as an object that users can take apart.

`Tikhonov` fits one coefficient of -∇·(D∇u) + σu = f, with the other given, to one or more states.
It holds a `LeastSquares` functional, and adds what a minimisation needs: a start, and the noise
from which α is chosen. The paper's steps are subclasses that differ only in their data.
"""

import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from explorer.fem.functions import DiscreteField
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.support.process import one_blas_thread
from explorer.support.typed import POSITIVE, number_between, parse_value
from explorer.survey.survey import SYMBOL_OF
from explorer.tikhonov.admissible import bound_warnings
from explorer.tikhonov.classical_rules import RULES_FOR_ALPHA
from explorer.tikhonov.least_squares import Evaluation, LeastSquares, Workspace
from explorer.tikhonov.mesh_choice import coarser_h
from explorer.tikhonov.minimization import Minimization, minimize
from explorer.tikhonov.observations import Observations
from explorer.tikhonov.parameter_choice import WeightRule
from explorer.tikhonov.penalties import PENALTIES, Quadratic
from explorer.tikhonov.recovery import Iterate, Solution, finish, silently

TOLERANCE = number_between(1e-12, 0.1, "a number from 1e-12 to 0.1")
TOLERANCE_OF_A_START = 1e-3
Solving = Generator[Iterate | None, None, Solution]


class Tikhonov:
    """Fits one coefficient m, with the other given, to states that each have their own f and g.

    It minimises ½ rᵀ·weights·r + α·R(m) for r = predict(m) - data, within `lower` and `upper`. Each
    state solves -∇·(D∇u) + σu = f with u = g on the boundary, in linear finite elements. Unlike
    `recover`, it sets no outliers aside and gives no verdict.

    Args:
        unknown: "D" or "sigma".
        observations: A dictionary for each state. It has the `points`, one per row, and the
            readings `u` there. `f` and `g` are numbers, formulas, functions or fields, and `f` may
            also be an array of its values at the points. `std` may give the noise's standard
            deviation, which is otherwise estimated.
        domain: As for a `Problem`. Default: the points' bounding box.
        D, sigma: The coefficient that is given, as a number, a formula, a function or a field.
        h: The mesh size, as a share of the longest side. Default: from the readings.
        penalty: The name of R.
        on_boundary: The unknown's values on the boundary, if they are known.
        misfit: "mesh" is the paper's L² distance from the readings' projection onto the mesh.
            "points" is the sum of squares over the readings. Default: the first if the readings
            fill the mesh, and else the second.

    Attributes:
        basis: The scikit-fem `Basis`, whose nodal values all vectors here are.
        mass: Its mass matrix.
        weights: The matrix of the misfit. Unless that is by points, it is `mass` for each state.
        penalty_matrix, centre: A quadratic penalty is ½ (m - centre)ᵀ·penalty_matrix·(m - centre).
            `centre` is the constant that fits best.
        data: The nodal values that are fitted, state after state.
        loads: The right-hand sides ∫f·v, with a row for each state.
        start, lower, upper: Nodal values: `centre` with any known boundary values, and the bounds.
        alpha: What `recover` would use: a number from a setting or a rule, or else the
            name of a way to choose it.
        nodal: Of the paper's steps, further nodal values by name, such as `z1`, `w` and `F`.

    Methods:
        predict(m): The states, as one vector.
        jacobian(m): Its derivative, as a SciPy `LinearOperator`.
        objective(m, alpha): The functional's value and its gradient.
        field(m): The field D or σ that these nodal values stand for. For step one that is m/z1².
        solve(alpha="auto", tolerance=1e-3): The minimiser. α may also be "discrepancy", "gcv" or
            "l-curve". It has the nodal `values`, `alpha`, the `misfit`, the unweighted `penalty`,
            the field `D` or `sigma`, `converged` and `warnings`.
    """

    unknown: str
    name: str  # of m, among a solution's fields
    functional: LeastSquares
    centre: float
    how: Minimization  # with the α that the user has given, if any
    alpha: float | str = "auto"
    on_mesh: Callable[[float], "Tikhonov"] | None = None  # the same problem, for another h
    _observed: Observations | None = None  # if a user has stated it

    def __init__(
        self,
        unknown: str,
        observations: Sequence[Mapping[str, Any]] | Mapping[str, Any],
        *,
        domain: Any = None,
        D: Any = None,
        sigma: Any = None,
        h: Any = None,
        penalty: str = "gradient",
        on_boundary: Any = None,
        misfit: str | None = None,
    ) -> None:
        given: dict[str, Any] = {"domain": domain, "D": D, "sigma": sigma}
        given |= {"on_boundary": on_boundary}
        self.how = Minimization(None, PENALTIES[penalty])
        with one_blas_thread():
            self._observed = Observations(unknown, observations, h=h, misfit=misfit, **given)
            self.functional, self.centre = self._observed.functional(self.how.penalty)
        self.unknown = self.name = unknown

    def __repr__(self) -> str:
        space = self.functional.space
        return f"<Tikhonov problem for {self.name}: {space.size} nodes, h = 1/{1 / space.h:.0f}>"

    def offering(self, alpha: float | None, is_given: bool) -> "Tikhonov":
        """Notes the α that `recover` would use. `solve` takes it unasked only if a user gave it."""
        self.alpha = alpha or self.how.rule
        self.how = replace(self.how, alpha=alpha if is_given else None)
        return self

    # What differs from one problem to another

    def weight_rule(self) -> WeightRule:
        """Says how noisy the data are. It is asked only if α is to be chosen."""
        assert self._observed is not None
        return WeightRule(self._observed.noise_intensity, count=self._observed.noise_count)

    @property
    def nodal(self) -> dict[str, Array]:
        return {}

    def field(self, m: Any) -> DiscreteField:
        return DiscreteField(self.functional.space, self._checked(m))

    def _completed(self, solution: Solution, end: Evaluation) -> Solution:
        """Adds what this kind of problem has to say about a minimiser."""
        states = {f"u{number}": each for number, each in enumerate(end.states, start=1)}
        return solution.with_fields(states)

    # Its parts

    @lazy
    def basis(self) -> skfem.Basis:
        mesh = self.functional.space.mesh
        return skfem.Basis(mesh, mesh.elem())

    @property
    def mass(self) -> Sparse:
        return self.functional.space.mass.copy()

    @property
    def weights(self) -> Sparse:
        return sparse.block_diag(self.functional.norms, format="csr")

    @property
    def penalty_matrix(self) -> Sparse:
        penalty = self.functional.penalty
        if not isinstance(penalty, Quadratic):
            raise InputError("This penalty is not quadratic, so it has no matrix. Use objective.")
        return sparse.csr_array(penalty.hessian(self.start), copy=True)

    @property
    def data(self) -> Array:
        return self.functional.data.flatten()

    @property
    def loads(self) -> Array:
        return self.functional.loads.copy()

    @property
    def lower(self) -> Array:
        return self.functional.lower.copy()

    @property
    def upper(self) -> Array:
        return self.functional.upper.copy()

    @property
    def start(self) -> Array:
        return np.clip(self.centre, self.functional.lower, self.functional.upper)

    def _checked(self, m: Any) -> Array:
        values = np.array(m, float)
        size = self.functional.space.size
        if values.shape != (size,) or not np.isfinite(values).all():
            raise InputError(
                f"m has the shape {values.shape}, or is not finite. Give a number for each of the "
                f"{size} nodes."
            )
        return values

    def _at(self, m: Any, alpha: float = 0.0) -> Evaluation:
        """Solves for the states at m, which may lie beyond the bounds."""
        values = self._checked(m)
        if self.unknown == "D" and (self.functional.space.cell_average @ values).min() <= 0:
            raise InputError(
                f"m falls to {values.min():.3g}, and D must be positive. Keep it above `lower`."
            )
        return Evaluation(self.functional.with_alpha(alpha), values)

    def predict(self, m: Any) -> Array:
        return self._at(m).fitted.ravel()

    def jacobian(self, m: Any) -> LinearOperator:
        point = self._at(m)
        shape = point.states.shape
        return LinearOperator(
            (point.states.size, shape[1]),
            matvec=lambda step: point.state_change(np.ravel(step).astype(float)).ravel(),
            rmatvec=lambda rows: point.transposed_change(np.reshape(rows, shape).astype(float)),
            dtype=float,
        )

    def objective(self, m: Any, alpha: float) -> tuple[float, Array]:
        point = self._at(m, parse_value("alpha", POSITIVE, alpha))
        return point.objective, point.gradient

    # Its solution

    def solve(self, alpha: float | str | None = None, tolerance: float | None = None) -> Solution:
        """Minimises the functional. Without `alpha`, it takes that of the settings, if given."""
        how = self.how
        if alpha is not None:
            kind = replace(POSITIVE, expected=f"a positive number or {', '.join(RULES_FOR_ALPHA)}")
            if alpha in RULES_FOR_ALPHA:
                how = replace(how, alpha=None, rule=str(alpha))
            else:
                how = replace(how, alpha=parse_value("alpha", kind, alpha), rule="auto")
        if tolerance is not None:
            how = replace(how, tolerance=parse_value("tolerance", TOLERANCE, tolerance))
        with one_blas_thread():
            solution = finish(self._anew().solving(how))
        if self._observed is not None and how.alpha is None:  # else α may be the cause
            doubts = self._observed.doubts(self._at(solution.values).states)
            solution = replace(solution, warnings=solution.warnings + doubts)
        if not solution.converged:
            doubt = f"The fit did not converge: {solution.step.reason}. Try a larger α."
            solution = replace(solution, warnings=(*solution.warnings, doubt))
        for each in solution.warnings:
            warnings.warn(each, stacklevel=2)
        return solution

    def solving(self, how: Minimization, start: DiscreteField | None = None) -> Solving:
        """Yields the iterates from `start`, or else from the best constant, and returns the end.

        On a large mesh, its answer on a coarser one is a better start.
        """
        space = self.functional.space
        if start is None and how.may_start_anywhere:
            start = yield from self._coarse_answer(how)

        def describe(point: Evaluation) -> tuple[DiscreteField | None, DiscreteField | None]:
            found = self.field(point.coefficient)
            return (found, None) if self.unknown == "D" else (None, found)

        symbol = SYMBOL_OF[self.unknown]
        first = self.start if start is None else start.on(space)
        is_warm = start is not None
        step, end, doubts = yield from minimize(
            symbol, self.functional, first, how, self.weight_rule, describe, is_warm
        )
        fields = {self.name: DiscreteField(space, end.coefficient)}
        fields[self.unknown] = self.field(end.coefficient)
        doubts += bound_warnings(symbol, end)
        solution = Solution(space, step, end.problem.alpha, end.coefficient, fields, doubts)
        return self._completed(solution.with_fields(self.nodal), end)

    def _anew(self) -> "Tikhonov":
        """Returns a copy without what earlier solves have left, so that its own is repeatable."""
        anew, functional = copy(self), self.functional
        fresh: dict[str, Any] = {"workspace": Workspace(functional.space)}
        anew.functional = replace(functional, penalty=copy(functional.penalty), **fresh)
        return anew

    def _coarse_answer(self, how: Minimization) -> Generator[None, None, DiscreteField | None]:
        space = self.functional.space
        if self.on_mesh is None or (h := coarser_h(space.h, space.size)) is None:
            return None
        coarse = self.on_mesh(h)
        if coarse.functional.space.size > space.size / 2:  # as for a mesh from a file
            return None
        loose = replace(how, tolerance=max(how.tolerance, TOLERANCE_OF_A_START))
        answer = yield from silently(coarse._anew().solving(loose))
        return answer.fields[self.name] if answer.converged else None
