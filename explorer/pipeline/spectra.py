"""Why a step of a finished recovery works: its spectrum, its resolution, and its bias and noise."""

import operator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.paper import two_step
from explorer.paper.meshed_pair import MeshedPair, Snapshots
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.steps import KINDS
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.support.formatting import counted
from explorer.support.process import one_blas_thread
from explorer.survey.readings import place_of
from explorer.tikhonov.least_squares import Workspace
from explorer.tikhonov.linearisation import Linearisation
from explorer.tikhonov.problem import Tikhonov
from explorer.tikhonov.recovery import finish

if TYPE_CHECKING:
    import pandas as pd

_DRAWS = 200  # of the noise; they give a standard deviation to 5 %
_SMALL = 1e-3  # of a draw, in a finite difference


def no_steps(result: Result) -> str | None:
    """The obstacle to a spectrum, if there is one."""
    if result.method == "two-step":
        return None
    return (
        f"A spectrum is of a step of the two-step method, and this is the {result.method} method."
    )


class Spectrum:
    """One step of a two-step recovery, linearised at its answer.

    It describes the change of the answer with the data, to first order. For step one all fields are
    those of D = q/z1², though the penalty acts on q.

    Attributes:
        table: A DataFrame, best determined first. `singular_value` is the generalised one s of the
            Jacobian and the penalty, and `filter_factor` is s²/(s² + α). `data_coefficient` is the
            size of the data along that direction. What the penalty does not see, such as a
            constant, comes first with a very large s. Beyond 700 nodes, it has the leading rows.
        noise_floor: The size that noise alone gives each data coefficient.
        degrees_of_freedom: The sum of all filter factors, including those beyond the table.
        std: A field: the standard deviation of the answer over other draws of the noise. That of σ
            includes what it inherits from D. The noise is estimated from the data.
        bias: A field: the error of the answer from readings without noise, with the same α and
            meshes. It is not linearised, and is None for measured data.

    Methods:
        mode(k): The singular function of row k, counted from 0, with a largest size of 1.
        kernel(point): What a spike of unit integral at that point would come back as.
    """

    def __init__(self, result: Result, of: str = "D") -> None:
        if obstacle := no_steps(result):
            raise InputError(f'{obstacle} Recover with method="two-step".')
        if of not in ("D", "sigma"):
            raise InputError(f'of is {str(of)[:40]!r}. Give "D" or "sigma".')
        self.of = of
        self.parameters = result.parameters
        self._result = result
        self._request = result.request
        self._pair = MeshedPair(self._request)
        self.alpha = result.parameters["alpha1" if of == "D" else "alpha2"]
        self._h = result.parameters["h" if of == "D" else "H"]
        self.step = self._posed(self._pair.snapshots(self._h), result.recovery.fields["D"])
        self.space = self.step.functional.space
        self._values = result.recovery.fields[self.step.name].on(self.space)
        self.linear = Linearisation(self.step.functional.with_alpha(self.alpha), self._values)
        self._scale = self.step.field(np.ones(self.space.size)).weights  # from m to D or σ
        self._draws: dict[int, tuple[Array, Array]] = {}

    def _posed(self, data: Snapshots, D: DiscreteField) -> Tikhonov:
        request = self._request
        shared = (
            Workspace(data.space),
            request.minimization(self.of),
            self._pair.noise_on(data.space),
        )
        if self.of == "D":
            return two_step.DiffusionStep(data, *shared, request.D_boundary)
        return KINDS[self._result.settings.step_two](data, D, *shared, request.sigma_boundary)

    def _field(self, values: Array) -> DiscreteField:
        return DiscreteField(self.space, values, region=self._result.D.region)

    def __repr__(self) -> str:
        return (
            f"<Spectrum of the step for {self.of}: {self.space.size} nodes, α = {self.alpha:.3g}>"
        )

    @lazy
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        with one_blas_thread():
            found = self.linear.decomposition
        columns = {"singular_value": found.values, "data_coefficient": self.data_coefficients}
        return pd.DataFrame(columns | {"filter_factor": found.filter_factors(self.alpha)})

    @lazy
    def data_coefficients(self) -> Array:
        return self.linear.data_coefficients(self.step.centre)

    @property
    def noise_floor(self) -> float:
        return float(np.sqrt(self.step.weight_rule().of_readings))

    @lazy
    def degrees_of_freedom(self) -> float:
        with one_blas_thread():
            return self.linear.degrees_of_freedom(self.alpha)

    def mode(self, k: int) -> DiscreteField:
        return self.mode_and_effect(k)[0]

    def mode_and_effect(self, k: int) -> tuple[DiscreteField, DiscreteField]:
        """Returns a singular function, and the change that it makes in the step's data."""
        count = len(self.linear.decomposition.values)
        if not (hasattr(k, "__index__") and 0 <= operator.index(k) < count):
            raise InputError(f"k is {str(k)[:40]}. Give a row of the table, from 0 to {count - 1}.")
        function = self.linear.singular_function(k)
        function /= np.abs(function * self._scale).max()
        effect = self.linear.point.state_change(function)[0]
        return self._field(function * self._scale), self._field(effect)

    def kernel(self, point: Any, alpha: float | None = None) -> DiscreteField:
        domain = self._result.domain
        try:
            place = np.array(point, float).reshape(1, domain.dimension)
        except (TypeError, ValueError):
            wanted = counted(domain.dimension, "coordinate")
            raise InputError(f"Give the point as {wanted}.") from None
        if not domain.contains(place)[0]:
            raise InputError(f"The point {place_of(place[0])} lies outside the domain. Move it in.")
        spike = self.space.interpolation(place).toarray()[0] / self.space.node_volumes
        with one_blas_thread():
            back = self.linear.resolved(spike / self._scale, alpha or self.alpha)
        return self._field(back * self._scale)

    @lazy
    def _of_D(self) -> "Spectrum":
        return Spectrum(self._result, "D")

    def _draw(self, number: int) -> tuple[Array, Array]:
        """Returns how that draw of noise changes the step's data, and its field at a fixed m."""
        data = self._pair.snapshots(self._h)
        change = self._pair.noise_snapshots(self._h, number)
        keys = ("z1", "z2", "f1", "f2")
        moved: dict[str, Any] = {k: getattr(data, k) + _SMALL * getattr(change, k) for k in keys}
        D = self._result.recovery.fields["D"]
        if self.of == "sigma":
            inherited = self._of_D.scatter(number)
            D = DiscreteField(inherited.basis, D.on(self._of_D.space) + _SMALL * inherited.weights)
        step = self._posed(replace(data, **moved), D)
        point = self.linear.point
        before = point.problem.data - point.fitted
        after = step.functional.data - step.functional.at(self._values).fitted
        direct = step.field(self._values).weights - self._values * self._scale
        return (after - before)[0] / _SMALL, direct / _SMALL

    def scatter(self, number: int, alpha: float | None = None) -> DiscreteField:
        """Returns how the draw of noise with that number moves the answer at this α."""
        if number not in self._draws:
            self._draws[number] = self._draw(number)
        change, direct = self._draws[number]
        return self._field(
            self.linear.answer_to(change, alpha or self.alpha) * self._scale + direct
        )

    @lazy
    def std(self) -> DiscreteField:
        with one_blas_thread():
            squares = sum(self.scatter(number).weights ** 2 for number in range(_DRAWS))
        return self._field(np.sqrt(squares / _DRAWS))

    @lazy
    def bias(self) -> DiscreteField | None:
        result = self._result
        if result.problem is None:
            return None
        with one_blas_thread():
            clean = finish(Session(warm=False).run(result.problem, result.frozen.changed(noise=0)))
        true = getattr(result.problem, self.of)(self.space.points)
        return self._field(clean.recovery.fields[self.of].on(self.space) - true)
