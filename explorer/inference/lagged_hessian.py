"""Linearises a fit. A large one keeps its approximate Hessians for as long as they are good."""

from dataclasses import replace

import numpy as np

from explorer.inference import thresholds
from explorer.inference.laplace import Laplace
from explorer.inference.linearization import LaggedHessians, MatrixFree, NormalEquations
from explorer.inference.posterior import Curvatures
from explorer.inference.state import FitState
from explorer.model.jacobian import Jacobian


def linearized(state: FitState) -> FitState:
    if state.linearization is not None:
        return state
    model = state.model
    lagged = state.lagged
    is_large = bool(model.reduced_basis or model.coarsened)
    if (is_large or lagged.is_inherited) and _still_serve(state):
        jacobian = Jacobian(model, state.prediction)
        return replace(state, linearization=MatrixFree(jacobian, lagged.hessians))
    hessians, gradients = zip(*model.normal_equations(state.prediction), strict=True)
    lagged = replace(
        lagged,
        hessians=hessians,
        coefficients=dict(state.prediction.medium.coefficients),
        is_reduced=model.reduced_basis is not None,
        is_inherited=False,
    )
    if is_large:
        jacobian = Jacobian(model, state.prediction)
        return replace(state, linearization=MatrixFree(jacobian, hessians), lagged=lagged)
    return replace(state, linearization=NormalEquations(hessians, gradients), lagged=lagged)


def curvatures_at(state: FitState) -> Curvatures:
    return {key: prior.curvature(state.vector) for key, prior in state.priors.items()}


def approximated(state: FitState, curvatures: Curvatures) -> FitState:
    """With Laplace's approximation around its point, for its present noise and priors."""
    state = linearized(state)
    assert state.linearization is not None
    hessians = state.linearization.hessians
    laplace = Laplace(state.posterior, state.vector, hessians, curvatures, state.approximation)
    return replace(state, approximation=laplace)


def inheriting(state: FitState, lagged: LaggedHessians) -> FitState:
    """The Hessians of a fit to like data, on the same elements."""
    if not lagged.hessians:
        return state
    state = state if lagged.is_reduced else state.without_reduced_basis()
    lagged = replace(lagged, is_probed=True, is_inherited=True, probe_response=None)
    return replace(state, lagged=lagged)


def outdated(state: FitState) -> FitState:
    """The next linearisation forms its Hessians anew."""
    return replace(state, lagged=replace(state.lagged, hessians=()))


def probed(state: FitState) -> FitState:
    """Splines cannot follow every u, as near a well or across a slit. One draw shows that.

    The state then loses its reduced basis, and with that its linearisation.
    """
    model = state.model
    linear = state.linearization
    may_change = model.reduced_basis is not None and model.exact_jacobian_fits
    if state.lagged.is_probed or not may_change or not isinstance(linear, MatrixFree):
        return state
    state = replace(state, lagged=replace(state.lagged, is_probed=True))
    coarse = state.laplace.coloured(np.random.default_rng(0).standard_normal(model.coarse.size))
    reduced = state.noise.weights @ [coarse @ (each @ coarse) for each in linear.hessians]
    exact = state.noise.weights @ linear.along(state.laplace.lifted(coarse))[1]
    if abs(reduced - exact) <= thresholds.REDUCED_BASIS_GAP * exact:
        return state
    state = outdated(state.without_reduced_basis())
    return state.moved_to(state.model.predict(state.vector))  # with factors that suit many loads


def _still_serve(state: FitState) -> bool:
    old = state.lagged.coefficients
    if not state.lagged.hessians or old is None or state.model.is_varying:
        return False
    new = state.prediction.medium.coefficients
    scales = old | {"sigma": old["sigma"] + old["D"] / state.model.survey.domain.extent**2}
    drifts = (np.mean(((new[name] - old[name]) / scales[name]) ** 2) for name in old)
    return not any(each > thresholds.HESSIAN_DRIFT**2 for each in drifts)
