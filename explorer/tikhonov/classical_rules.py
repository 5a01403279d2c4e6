"""The textbook's three ways to choose α: the discrepancy principle, GCV and the L-curve's corner.

Each looks at the minimisers on a ladder of falling α. Hansen's "Discrete Inverse Problems" (2010,
chapter 5) derives them, and says when they fail.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from explorer.support.arrays import Array
from explorer.tikhonov.least_squares import Evaluation, LeastSquares
from explorer.tikhonov.optimizers import gauss_newton
from explorer.tikhonov.parameter_choice import WeightRule, first_weight
from explorer.tikhonov.preconditioner import Preconditioner

_POWERS = np.arange(3, -4.1, -0.5)  # of ten, around the automatic choice's first guess
_TOLERANCE, _ITERATIONS = 3e-3, 6  # on each rung
_NEARLY_ALL = 0.9  # of the data's degrees of freedom; a smaller α changes nothing that counts


@dataclass(frozen=True)
class Ladder:
    """The minimisers at rising α, by what the rules ask of them."""

    logs: Array  # of α
    squares: Array  # ‖residual‖²
    roughness: Array
    freedom: Array  # the sum of the filter factors
    count: float  # of the data
    noise: float  # the expected ‖noise‖²

    @property
    def fine(self) -> Array:
        return np.linspace(self.logs[0], self.logs[-1], 20 * len(self.logs))


def _discrepancy(ladder: Ladder) -> Array:
    """Morozov's principle: the residual should be just as large as the noise."""
    excess = PchipInterpolator(ladder.logs, np.log(ladder.squares / ladder.noise))(ladder.fine)
    return np.abs(excess)


def _cross_validation(ladder: Ladder) -> Array:
    """GCV estimates how well the fit predicts a datum that was left out: ‖r‖²/(n - freedom)²."""
    scores = np.log(ladder.squares / np.maximum(ladder.count - ladder.freedom, 1) ** 2)
    return CubicSpline(ladder.logs, scores)(ladder.fine)


def _corner(ladder: Ladder) -> Array:
    """The L-curve of roughness against residual, on logarithmic axes, bends most at its corner."""
    x, y = (
        CubicSpline(ladder.logs, np.log(e), bc_type="natural")
        for e in (ladder.squares, ladder.roughness)
    )
    at = ladder.fine
    return (x(at, 2) * y(at, 1) - x(at, 1) * y(at, 2)) / np.hypot(x(at, 1), y(at, 1)) ** 3


# Each gives a score along the ladder, which is least at the α that it chooses.
CLASSICAL_RULES: dict[str, Callable[[Ladder], Array]] = {
    "discrepancy": _discrepancy,
    "gcv": _cross_validation,
    "l-curve": _corner,
}
RULES_FOR_ALPHA = ("auto", *CLASSICAL_RULES)


def _is_past(name: str, squares: list[float], scores: list[float], noise: float) -> bool:
    """Whether that rule's choice lies above the last rung, so that no lower one is needed."""
    if name == "discrepancy":
        return squares[-1] < noise
    return name == "gcv" and scores[-1] > scores[-2] > scores[-3] and squares[-1] < squares[0] / 2


def choose_classically(
    name: str, problem: LeastSquares, start: Array, rule: WeightRule
) -> Generator[Evaluation, None, tuple[Evaluation, bool]]:
    """Climbs down the ladder, and returns a start at the α that this rule chooses.

    It also says whether the rule found an α of its own, and did not merely reach an end.
    """
    count = float(problem.data.size if problem.weights is None else rule.count())
    noise = rule.of_readings * rule.count()
    points: list[Evaluation] = []
    squares, freedom, scores = list[float](), list[float](), list[float]()
    for alpha in first_weight(problem, start, rule) * 10**_POWERS:
        point = problem.with_alpha(alpha).at(points[-1].coefficient if points else start)
        *_, point = point, *gauss_newton(point, _TOLERANCE, _ITERATIONS)
        yield point
        points.append(point)
        squares.append(max(2 * point.misfit, 1e-300))
        freedom.append(problem.workspace.kept(Preconditioner).determined_count(point))
        scores.append(squares[-1] / max(count - freedom[-1], 1) ** 2)
        is_exhausted = freedom[-1] > _NEARLY_ALL * problem.space.interior.sum()
        if len(points) >= 4 and (is_exhausted or _is_past(name, squares, scores, noise)):
            break
    points.reverse()
    ladder = Ladder(
        np.log([each.problem.alpha for each in points]),
        np.array(squares[::-1]),
        np.array([max(each.penalty / each.problem.alpha, 1e-300) for each in points]),
        np.array(freedom[::-1]),
        count,
        noise,
    )
    best = int(CLASSICAL_RULES[name](ladder).argmin())
    chosen = ladder.fine[best]
    nearest = points[int(np.abs(ladder.logs - chosen).argmin())]
    point = problem.with_alpha(float(f"{np.exp(chosen):.2g}")).at(nearest.coefficient)
    yield point
    return point, 0 < best < len(ladder.fine) - 1
