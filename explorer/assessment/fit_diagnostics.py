"""What a verdict needs to know of a finished joint fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from explorer.assessment import thresholds
from explorer.assessment.conflicts import conflicts
from explorer.fem.dense import DenseFactor
from explorer.fem.radial import RadialElements
from explorer.inference.checkpoints import Checkpoint
from explorer.inference.deviations import variances_at
from explorer.inference.laplace import Laplace
from explorer.inference.residuals import white_deviation
from explorer.inference.scale import scale_deviation
from explorer.inference.state import FitState
from explorer.support.arrays import Array


@dataclass(frozen=True)
class Pattern:
    """What the residuals of a fit of constants hold beyond white noise."""

    is_clear: bool = False
    share: float = 0.0  # of the signal


@dataclass(frozen=True, eq=False, kw_only=True)
class FitDiagnostics:
    end: Checkpoint  # or, of a large fit, a modest stage
    pattern: float  # the residuals' long waves over the noise's; 1 if they agree
    sees_space: bool  # the pattern is one in space, which a logger's drift would not make
    unexplained_share: float  # the residuals beyond the noise, over the signal
    is_examined: bool  # so its deviations hold all that this could do
    is_rough: bool  # a field could have used more knots
    is_hopeless: bool  # more knots did nothing against a strong pattern
    level_deviations: Mapping[str, float]  # of the mean of log D and of log c
    beside_sigma: tuple[float, float]  # the deviation of log D if σ were known, and if it were free
    is_D_pinned: bool  # by known values, or by a prior of the user's
    partners: Mapping[str, str]  # of those two: a body's resistance that can make up for it
    conflicts: tuple[str, ...]  # with what the user has said


def diagnose(
    state: FitState, end: Checkpoint, sees_space: bool, pattern: Pattern | None, is_hopeless: bool
) -> FitDiagnostics:
    model = state.model
    domain = model.survey.domain
    elements = model.elements
    centres = elements.centres if isinstance(elements, RadialElements) else elements.space.centres
    points = np.clip(centres[:: len(centres) // 500 | 1], domain.lower, domain.upper)
    of_scale = scale_deviation(model, state.laplace)
    levels = {}
    for name, parameter in model.coarse.coefficients.items():
        if parameter.is_logarithmic:
            mean = parameter.interpolation(points).mean(axis=0)
            levels[name] = max(
                float(np.sqrt(mean @ state.laplace.covariance_of(name) @ mean)), of_scale
            )
    may_trade = "D" in model.parameters and "sigma" in model.parameters.fields
    return FitDiagnostics(
        end=end,
        pattern=state.pattern,
        sees_space=sees_space,
        unexplained_share=_unexplained_share(state) if pattern is None else pattern.share,
        is_examined=pattern is not None,
        is_rough=any(
            state.degrees_of_freedom[name] > thresholds.UNRESOLVED_SHARE * each.basis.size
            for name, each in model.coarse.fields.items()
        ),
        is_hopeless=is_hopeless,
        level_deviations=levels,
        is_D_pinned="D" in model.parameters
        and any(pin.part == model.parameters["D"].part for pin in state.posterior.pins),
        partners={name: confounded_with(state, name) for name in levels},
        conflicts=tuple(conflicts(state)),
        beside_sigma=_beside_sigma(state.laplace, points) if may_trade else (0.0, 0.0),
    )


def confounded_with(state: FitState, name: str) -> str:
    """The name of a resistance that makes up for any change of that constant; or none."""
    coarse = state.model.coarse
    if name not in coarse.constant_columns:
        return ""
    covariance = state.laplace.covariance
    own = coarse.constant_columns[name]
    for each in coarse.with_role("resistance"):
        product = covariance[own, own] * covariance[each.first, each.first]
        if covariance[own, each.first] ** 2 > thresholds.TOLD_APART**2 * product:
            return each.name
    return ""


def _beside_sigma(laplace: Laplace, points: Array) -> tuple[float, float]:
    """The typical deviation of log D given σ, and if no penalty held σ."""
    D = laplace.place("D")
    sigma = laplace.place("sigma")
    between = laplace.covariance[sigma, D]
    explained = between.T @ DenseFactor(laplace.covariance_of("sigma")).solve(between)
    hessian = laplace.hessian()
    faint_prior = thresholds.FREED_PRECISION * laplace.prior_precision("sigma")
    hessian[sigma, sigma] = laplace.of_data[sigma, sigma] + faint_prior
    values = laplace.coarse["D"].interpolation(points)
    known = variances_at(values, laplace.covariance_of("D") - explained)
    free = variances_at(values, DenseFactor(hessian).inverse()[D, D])
    return float(np.sqrt(known.mean())), float(np.sqrt(free.mean()))


def _unexplained_share(state: FitState) -> float:
    if state.pattern == 1:
        return 0.0
    left = 0.0
    signal = 1e-300
    every = state.model.misfits, state.prediction.residuals, state.residuals.seen_inflation
    for misfit, residuals, inflation in zip(*every, strict=True):
        squares = float(np.mean(residuals**2))
        white = white_deviation(misfit, residuals)
        beyond = squares * (1 - 1 / inflation) if white is None else max(squares - white**2, 0)
        left += len(residuals) * beyond
        signal += len(residuals) * misfit.signal
    return float(min(np.sqrt(left / signal), 1))
