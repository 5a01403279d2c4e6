"""The joint fit: raises the resolution for as long as the data support it."""

from collections.abc import Callable

import numpy as np

from explorer.arrays import Array
from explorer.errors import InputError
from explorer.fem.dense import DenseFactor
from explorer.fem.discrete import DiscreteField
from explorer.fem.elements import Elements
from explorer.fem.splines import Splines
from explorer.methods.base import Functional, Method, Request, Run
from explorer.methods.bounds import boundary_potential
from explorer.methods.joint.model import Model, Observer
from explorer.methods.joint.posterior import Pin, Posterior
from explorer.methods.joint.priors import boundary_prior, coefficient_prior
from explorer.methods.joint.report import describe, unexplained_pattern
from explorer.methods.joint.samples import steady_samples
from explorer.methods.joint.start import Start, starting_guess
from explorer.methods.recovery import Iterate, Step
from explorer.model.measurements import Measurements
from explorer.regularization.base import PenaltyKind

_MOST_JACOBIAN_ENTRIES = 6e7
_LADDER = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_FIRST_INTERVALS = {1: (16, 12), 2: (8, 6), 3: (3, 2)}
_CELLS_PER_INTERVAL = {1: 4.0, 2: 2.0, 3: 1.6}
_CROWDED = 0.5  # share of a spline space that the data decide before it counts as too small
_WORTHWHILE = 2.0  # gain in log marginal likelihood
_DEFAULT_ITERATIONS = 40


def fit_joint(options: Request) -> Run:
    measurements = options.measurements
    levels = _Levels(measurements, options)
    iterates: list[Iterate] = []

    def record(posterior: Posterior) -> Iterate:
        fit = posterior.fit
        D, sigma = _coefficients(posterior)
        misfit, penalty = posterior.misfit(fit), posterior.penalty(fit)
        iterates.append(Iterate(D, sigma, misfit, penalty, levels.solves))
        return iterates[-1]

    best, intervals = None, levels.first_intervals()
    while True:
        posterior = levels.posterior(intervals, best)
        if best is None:
            yield record(posterior)
        descent = posterior.descend(options.max_iterations or _DEFAULT_ITERATIONS)
        while True:
            try:
                next(descent)
            except StopIteration as end:
                outcome = end.value
                break
            yield record(posterior)
        gain = np.inf if best is None else _gain(posterior, best, options.penalty)
        if best is not None and gain < 0:
            yield record(best)
            break
        best, stop = posterior, outcome
        if gain < _WORTHWHILE or (finer := levels.finer(intervals, posterior)) is None:
            break
        intervals = finer
    step = Step("D and σ", tuple(iterates), stop.converged, stop.reason)
    return describe(measurements, best, _coefficients(best), step)


def _gain(finer: Posterior, coarser: Posterior, penalty: PenaltyKind) -> float:
    """In log marginal likelihood.

    Laplace's approximation of it fails for tv, which is far from Gaussian. But tv does not
    overfit on more knots, so there a clearly better fit is reason enough.
    """
    if not penalty.keeps_edges:
        return finer.evidence() - coarser.evidence()
    counts = finer.model.observer.counts
    return float(counts @ np.log(coarser.fit.squares / finer.fit.squares)) / 20


def _coefficients(posterior: Posterior) -> tuple[DiscreteField, DiscreteField]:
    model, unknowns = posterior.model, posterior.fit.unknowns
    return (
        DiscreteField(model.splines[0], unknowns[model.parts[0]], logarithmic=True),
        DiscreteField(model.splines[1], unknowns[model.parts[1]]),
    )


class _Levels:
    """Sets the problem up at a resolution, given as knot intervals for D and for σ."""

    def __init__(self, measurements: Measurements, options: Request) -> None:
        self._measurements, self._options = measurements, options
        self._domain = measurements.domain
        self._samples = steady_samples(measurements)
        self._observers: dict[float, Observer] = {}
        self._check_size(self.first_intervals())
        self._start: Start = starting_guess(measurements, self._samples, options.sigma_boundary)
        seen = np.concatenate([each.values[each.precision > 0] for each in self._samples])
        self._range = float(np.ptp(seen))

    @property
    def solves(self) -> int:
        return sum(observer.solves for observer in self._observers.values())

    def first_intervals(self) -> tuple[int, int]:
        if self._options.H is not None:
            return (round(1 / self._options.H),) * 2
        first, second = _FIRST_INTERVALS[self._domain.dimension]
        return (2 * first if self._options.penalty.keeps_edges else first), second

    def finer(self, intervals: tuple[int, int], posterior: Posterior) -> tuple[int, int] | None:
        if self._options.H is not None:
            return None
        shares = posterior.determined[:2] / [each.size for each in posterior.model.splines]
        wanted = shares > _CROWDED
        if (
            self._options.penalty.keeps_edges
            or unexplained_pattern(self._measurements, posterior) > 3
        ):
            wanted[0] = True
        raised = [
            next((rung for rung in _LADDER if rung > count), count) if more else count
            for count, more in zip(intervals, wanted, strict=True)
        ]
        candidates = [(raised[0], raised[1]), (raised[0], intervals[1])]
        if self._options.penalty.keeps_edges:  # an edge gains from every knot that still fits
            candidates += [(n, intervals[1]) for n in range(raised[0], int(1.2 * intervals[0]), -4)]
        for candidate in candidates:
            if candidate != intervals and self._fits(candidate):
                return candidate
        return None

    def _splines(self, intervals: tuple[int, int]) -> tuple[Splines, Splines]:
        degree = 1 if self._options.penalty.keeps_edges else 3
        lower, sides = np.array(self._domain.lower), self._domain.sides
        return Splines(lower, sides, intervals[0], degree), Splines(
            lower, sides, intervals[1], degree
        )

    def _mesh_size(self, intervals: tuple[int, int]) -> float:
        if self._options.h is not None:
            return self._options.h
        per_interval = _CELLS_PER_INTERVAL[self._domain.dimension]
        if self._options.penalty.keeps_edges and self._domain.dimension > 1:
            per_interval = 1.0
        return max(1 / round(per_interval * max(intervals)), self._options.finest_h)

    def _degree(self, h: float) -> int:
        """A given mesh may be so fine already that linear elements do as well."""
        return 1 if getattr(self._domain, "h", 1.0) < h / 3 else 2

    def _fits(self, intervals: tuple[int, int]) -> bool:
        unknowns, h = (
            sum(each.size for each in self._splines(intervals)),
            self._mesh_size(intervals),
        )
        nodes = self._domain.node_count(h) * self._degree(h) ** self._domain.dimension
        return (
            unknowns <= self._options.most_unknowns and nodes * unknowns <= _MOST_JACOBIAN_ENTRIES
        )

    def _check_size(self, intervals: tuple[int, int]) -> None:
        if not self._fits(intervals):
            raise InputError(
                "These meshes are too fine for the joint fit, whose matrices are dense. Leave h "
                "and H to be chosen from the data, make them coarser, or use the two-step method."
            )

    def posterior(self, intervals: tuple[int, int], coarser: Posterior | None) -> Posterior:
        options, start, h = self._options, self._start, self._mesh_size(intervals)
        if h not in self._observers:
            elements = Elements(self._domain.mesh(h), self._degree(h))
            self._observers[h] = Observer(elements, self._measurements.points, self._samples)
        observer, splines = self._observers[h], self._splines(intervals)
        model = Model(observer, *splines, self._measurements.g)
        diffusion_rate = start.typical_D / self._domain.extent**2
        sigma_size = max(start.typical_sigma, diffusion_rate / 10)
        priors = [
            coefficient_prior(
                splines[0], options.penalty, np.log(start.typical_D), 1.0, 3.0, options.alpha1
            ),
            coefficient_prior(
                splines[1],
                options.penalty,
                start.typical_sigma,
                sigma_size,
                3 * (sigma_size + diffusion_rate),
                options.alpha2,
            ),
        ]
        if model.boundary_modes.size:
            priors.append(boundary_prior(model, float(start.g.weights.mean()), self._range))
        D, sigma, g = start.D, start.sigma, start.g
        if coarser is not None:
            D, sigma = _coefficients(coarser)
            space = coarser.model.observer.elements.space
            g = DiscreteField(space, coarser.fit.states[: space.size, 0])
            for prior, earlier in zip(priors, coarser.priors, strict=True):
                prior.alpha = earlier.alpha
        unknowns = [
            _nearest_spline(splines[0], lambda points: np.log(D(points))),
            _nearest_spline(splines[1], sigma),
            g(observer.elements.points) @ model.boundary_modes,
        ]
        pin = self._pin(model, sigma_size)
        return Posterior(model, priors, pin, np.concatenate(unknowns), (1e-7 * self._range) ** 2)

    def _pin(self, model: Model, sigma_size: float) -> Pin:
        if self._options.sigma_boundary is None:
            return Pin(np.zeros((0, model.size)), np.zeros(0))
        elements = model.observer.elements
        edge = elements.points[elements.boundary]
        values = boundary_potential(self._options.sigma_boundary, edge)
        deviation = 1e-3 * max(sigma_size, values.max())
        rows = np.zeros((len(edge), model.size))
        rows[:, model.parts[1]] = model.splines[1].interpolation(edge).toarray()
        return Pin(rows / deviation, values / deviation)


def _nearest_spline(splines: Splines, function: Callable[[Array], Array]) -> Array:
    points, weights = splines.quadrature(splines.degree + 1)
    load = splines.interpolation(points).T @ (weights * function(points))
    # A touch of smoothing keeps the outermost splines, which barely reach the box, in check.
    spacing = splines.sides.max() / splines.intervals
    return DenseFactor(splines.roughness(0) + 1e-5 * spacing**2 * splines.roughness(1)).solve(load)


METHOD = Method(
    recover=fit_joint,
    penalty="curvature",
    parameters=("alpha1", "alpha2"),
    ignores=("optimizer", "tolerance", "tau", "order"),
    gives_uncertainty=True,
    functionals=[
        Functional(
            "D and σ together",
            [
                r"\min_{D,\ \sigma \geq 0} \; "
                r"\sum_{i,j} \dfrac{(u_i(x_j) - z_{ij})^2}{2 s_i^2} + <1> + <2>",
                r"-\nabla\cdot(D \nabla u_i) + \sigma u_i = f_i, \qquad "
                r"u_i = g \text{ on } \partial\Omega",
            ],
            {1: r"\log D", 2: r"\sigma"},
        )
    ],
)
