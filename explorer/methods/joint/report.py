"""What the joint fit tells: fields, their uncertainty, and whether the model fits."""

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.methods.constants import equivalent_fields
from explorer.methods.joint.posterior import Posterior
from explorer.methods.recovery import Recovery, Step
from explorer.methods.snapshots import Snapshots
from explorer.model.measurements import Measurements

_MAP_CELLS = {1: 400, 2: 40, 3: 12}
_MISFIT_SIGNIFICANCE = 5.0


def unexplained_pattern(measurements: Measurements, posterior: Posterior) -> float:
    """By how many standard deviations neighbouring residuals agree more than noise would."""
    domain, scores = measurements.domain, []
    samples = posterior.model.observer.samples
    scaled = (measurements.points - domain.lower) / domain.extent
    for per_bin in (6, 60):
        across = max(int((len(scaled) / per_bin) ** (1 / domain.dimension)), 2)
        across = min(across, {1: 200, 2: 24 if per_bin > 6 else 60, 3: 20}[domain.dimension])
        cells = np.clip(scaled * across, 0, across - 1).astype(np.intp)
        bins = cells @ across ** np.arange(domain.dimension)
        for each, residuals in zip(samples, posterior.fit.residuals, strict=True):
            standard = residuals * np.sqrt(each.precision)
            standard /= max(np.sqrt(np.mean(standard**2, where=each.precision > 0)), 1e-300)
            counts = np.bincount(bins, each.precision > 0)
            sums = np.bincount(bins, standard)[counts > 0]
            squares = sums**2 / counts[counts > 0]
            scores.append((squares.mean() - 1) * np.sqrt(len(squares) / 2))
    return float(max(scores))


def describe(
    measurements: Measurements,
    posterior: Posterior,
    coefficients: tuple[DiscreteField, DiscreteField],
    step: Step,
) -> Recovery:
    observer, domain = posterior.model.observer, measurements.domain
    state_h = observer.elements.space.h
    space = domain.mesh(min(1 / _MAP_CELLS[domain.dimension], state_h))
    D, sigma = coefficients
    diffusion = D(space.points)
    u1, u2 = (observer.elements.interpolation(space.points) @ posterior.fit.states).T
    f1, f2 = (each.source(space.points) for each in observer.samples)
    nodal = equivalent_fields(Snapshots(space, u1, u2, f1, f2), diffusion)
    relative, nodal["D_data_share"] = posterior.spread(0, space.points)
    nodal["D_std"] = diffusion * relative
    nodal["sigma_std"], nodal["sigma_data_share"] = posterior.spread(1, space.points)
    gather = space.interpolation(measurements.points).T
    for number, (each, residuals) in enumerate(
        zip(observer.samples, posterior.fit.residuals, strict=True), start=1
    ):
        weight = np.maximum(gather @ each.precision, 1e-300)
        nodal[f"residual{number}"] = -(gather @ (each.precision * residuals)) / weight

    warnings = []
    peaks = [np.abs(each.values).max() for each in observer.samples]
    noise = float(np.mean(np.sqrt(posterior.variances) / peaks))
    # Exact data leave only the mesh's own error, which has a pattern but does no harm.
    score = unexplained_pattern(measurements, posterior) if noise > 1e-6 else 0
    if score > _MISFIT_SIGNIFICANCE:
        warnings.append(
            f"The model does not fit: the residuals form a pattern, {score:.0f} standard "
            "deviations beyond noise, so the bands are too narrow. Check the sources and g, or "
            "try the tv penalty if a coefficient has sharp edges."
        )
    fields = {
        name: DiscreteField(space, np.ascontiguousarray(each)) for name, each in nodal.items()
    }
    parameters = {"alpha1": posterior.priors[0].alpha, "alpha2": posterior.priors[1].alpha}
    parameters |= {"h": state_h, "H": 1 / max(each.intervals for each in posterior.model.splines)}
    for k in (0, 1):
        weights = posterior.fit.unknowns[posterior.model.parts[k]]
        parameters[f"penalty{k + 1}"] = posterior.priors[k].penalty.value(weights)
    parameters["noise_estimate"] = noise
    return Recovery(fields | {"D": D, "sigma": sigma}, parameters, (step,), tuple(warnings))
