"""The posterior predictive distribution of u, at any places and times.

Its mean is the model at the fitted unknowns. Its variance is jᵀCj, for the Jacobian's row j and the
posterior covariance C, plus the squared errors of the mesh and of the method in time. Near a
sensor, its readings set a limit to jᵀCj.
"""

import math
from dataclasses import replace

import numpy as np

from explorer.fem.bases import BoundaryModes
from explorer.forward.model import LONGEST_STEP, ForwardModel, Prediction
from explorer.forward.parameters import Parameters
from explorer.forward.sensitivity import Sensitivity
from explorer.joint import thresholds
from explorer.joint.fit import Fit
from explorer.joint.resolutions import Resolution, Resolutions
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.experiment import Site

_CHUNK_ENTRIES = 2e7
_TIMES_AT_ONCE = 25_000  # each takes some kilobytes while its temporal basis is made


def predicted(fit: Fit, site: Site) -> tuple[Array, Array]:
    """Returns u and its standard deviation at the site's probes, each shaped (places, times)."""
    probes = site.readings
    times, frame = probes.frames
    if len(times) <= _TIMES_AT_ONCE:
        return _predicted(fit, site)
    parts = []
    for part in range(math.ceil(len(times) / _TIMES_AT_ONCE)):
        own = frame // _TIMES_AT_ONCE == part
        some = replace(
            probes, sensor=probes.sensor[own], values=probes.values[own], times=times[frame[own]]
        )
        parts.append(_predicted(fit, replace(site, probes=some)))
    u, std = map(np.hstack, zip(*parts, strict=True))
    return u, std


def _predicted(fit: Fit, site: Site) -> tuple[Array, Array]:
    """Does that for a part of the times.

    It refines the mesh until its error is small beside jᵀCj.
    """
    resolutions = _resolutions(fit, site)
    resolution = _first_resolution(fit, site)
    model = resolutions.build(resolution)
    _check_known(model.parameters, fit.state.parameters)
    prediction = model.predict(model.parameters.vector(fit.state.estimate), expected_loads=1)
    if site.thickness:
        site.thickness.check(prediction.residuals[0], "The predicted heads")
    variances = _variances(fit, model, prediction)
    if any(each.is_noisy for each in model.simulation.assemblies[0].signals):
        variances += _passed_on_by_ends(fit, site, resolution, prediction)
    variances = _held_by_readings(fit, site, variances)
    u = prediction.residuals[0].reshape(variances.shape)
    error_in_time = 10.0**-resolution.digits * max(np.ptp(u), fit.typical.range)
    tolerance = np.maximum(thresholds.MESH_ERROR_OF_PREDICTIONS * np.sqrt(variances), error_in_time)
    # The fit's mesh was made for its sensors, and may be too coarse here.
    error = np.full(u.shape, np.nan)
    while (finer := resolutions.finer_mesh(resolution, model)) is not None:
        resolution = finer
        model = resolutions.build(resolution)
        coarser = u
        u = _u_at_the_fit(fit, model).reshape(u.shape)
        error = np.abs(u - coarser) * (thresholds.ERROR_OVER_GAP_TO_FINER - 1)
        if (error <= tolerance).all():
            break
    if np.isnan(error).any():  # no finer mesh is affordable
        linear = _u_at_the_fit(fit, resolutions.build(resolution, degree=1))
        error = np.abs(u - linear.reshape(u.shape)) * thresholds.ERROR_OVER_GAP_TO_LINEAR
    if not site.experiment.steady:
        variances += error_in_time**2
    return u, np.sqrt(variances + error**2)


def _resolutions(fit: Fit, site: Site) -> Resolutions:
    """Prepares models that read u itself, with perfect sensors, at the site's probes."""
    survey = replace(
        fit.survey, experiments=(site.experiment,), observed="u", offsets=False, gains=False
    )
    return Resolutions(replace(fit.request, survey=survey), fit.checks_mesh, sites=[site])


def _first_resolution(fit: Fit, site: Site) -> Resolution:
    """Starts one mesh coarser than the fit, which does for the variance; u goes on from there."""
    fitted = fit.resolution
    typical = replace(fit.typical, duration=site.end - site.experiment.start or np.inf)
    values = fit.state.parameters.own_values(fit.state.vector)
    points = np.vstack([site.readings.points, site.at(values).experiment.wells])
    farthest = np.linalg.norm(points - np.array(fit.survey.domain.lower), axis=1).max()
    return replace(
        fitted,
        refinements=max(fitted.refinements - 1, 0),
        digits=fitted.digits + 1,
        reach=farthest + max(fitted.reach, thresholds.REACH_ON_THE_PLANE * typical.influence),
        values=values,
    )


def _check_known(needed: Parameters, fitted: Parameters) -> None:
    """Refuses an experiment that leaves a number to the fit which the fit has not found."""
    for each in needed.values():
        if each.key not in fitted:
            names = ", ".join(each.name for each in fitted.constants[:8]) or "no number"
            raise InputError(
                f'The experiment leaves {each.name} to "fit", but the fit has found {names}. '
                "Give its value."
            )


def _u_at_the_fit(fit: Fit, model: ForwardModel) -> Array:
    return model.residuals_at(model.parameters.vector(fit.state.estimate))[0]


def _transfer(fitted: Parameters, other: Parameters) -> Array:
    """Returns the matrix from the fitted unknowns to those of a model with another mesh."""
    matrix = np.zeros((other.size, fitted.size))
    for key, each in other.items():
        source = fitted[key]
        block = np.eye(source.basis.size)
        if isinstance(each.basis, BoundaryModes):
            functions = (source.basis.function(unit, False) for unit in block)
            block = np.column_stack([each.basis.project(f, False) for f in functions])
        matrix[each.part, source.part] = block
    return matrix


def _variances(fit: Fit, model: ForwardModel, prediction: Prediction) -> Array:
    """Returns jᵀCj.

    u is a short sum over the temporal basis, so only those terms need a Jacobian.
    """
    (misfit,) = model.misfits
    table = misfit.assembly.temporal_basis.table
    root = _transfer(fit.state.model.coarse, model.coarse) @ fit.root
    count = misfit.observe.shape[0]
    step = max(int(_CHUNK_ENTRIES / (table.shape[1] * max(root.shape[1], len(table)))), 1)
    variances = np.zeros((count, len(table)))
    own = root[[each.first for each in model.coarse.own]]
    slopes = _finite_differences(fit, prediction).reshape(count, len(table), len(own))
    by_u = model.observation_derivative(prediction, 0, model.coarse_perturbations)[0]
    by_u = np.ones(variances.shape) if by_u is None else by_u.reshape(variances.shape)
    for first in range(0, count, step) if model.coarse.size else ():
        chunk = slice(first, first + step)
        sensitivity = Sensitivity(prediction.medium, model.coarse_perturbations)
        columns, derivative = sensitivity.of_modes(
            misfit.assembly, prediction.states[0], misfit.observe[chunk]
        )
        white = (derivative @ root[columns]).transpose(1, 0, 2)
        variances[chunk] = np.vecdot(table @ (white @ white.mT), table) * by_u[chunk] ** 2
        crossed = 2 * by_u[chunk, :, None] * (table @ (white @ own.T)) + slopes[chunk] @ (
            own @ own.T
        )
        variances[chunk] += np.vecdot(crossed, slopes[chunk])
    return np.maximum(variances, 0)


def _held_by_readings(fit: Fit, site: Site, variances: Array) -> Array:
    """Lowers the variances where a sensor has shown that u is nearer to the fit than they say.

    C allows for flaws of the model, such as an unstated river, by how far they would move the
    constants. But the river's own effect undoes that move wherever u was read. There the fit errs
    by no more than the residuals and the sensor do. This limit fades out towards the next sensor or
    well, and over one length of the record.
    """
    survey, experiment = fit.survey, site.experiment
    is_corrected = survey.offsets or survey.gains or survey.lag or survey.has_baseline
    reads_u = survey.observed == "u" and not is_corrected
    if fit.corrected_root is None or not reads_u or experiment not in survey.experiments:
        return variances
    number = survey.experiments.index(experiment)
    misfit = fit.state.model.misfits[number]
    of_a_sensor = (thresholds.SENSOR_ERROR * np.ptp(misfit.values)) ** 2
    if variances.max() <= of_a_sensor:
        return variances
    experiment = site.at(fit.state.parameters.own_values(fit.state.vector)).experiment
    readings, probes = experiment.readings, site.readings
    landmarks = np.vstack([readings.points, experiment.wells])
    held = variances.copy()
    is_direct = ~(readings.is_difference | readings.is_functional[: len(readings.points)])
    for sensor in np.unique(misfit.sensor[is_direct[misfit.sensor]]):
        own = misfit.sensor == sensor
        limit = of_a_sensor + np.mean(fit.state.prediction.residuals[number][own] ** 2)
        gaps = np.linalg.norm(landmarks - readings.points[sensor], axis=1)
        reach = gaps[gaps > 0].min(initial=site.domain.extent)
        in_space = np.linalg.norm(probes.points - readings.points[sensor], axis=1) / reach
        # The level in a well is not that of the ground beside it.
        in_space[probes.reads_a_body[: len(in_space)] != readings.reads_a_body[sensor]] = 1
        near = in_space < 1
        in_time = _away_from(readings.frames[0][misfit.frame[own]], probes.frames[0])
        away = np.minimum(in_space[near, None] ** 2 + in_time**2, 1)
        held[near] = np.minimum(held[near], limit + away * np.maximum(variances[near] - limit, 0))
    return held


def _away_from(read: Array, asked: Array) -> Array:
    """Returns how far each time is from the nearest that was read, in lengths of their record."""
    read = np.unique(read)
    nearest = read[np.searchsorted((read[1:] + read[:-1]) / 2, asked)]
    return np.abs(asked - nearest) / np.ptp(read) if len(read) > 1 else 1.0 * (asked != nearest)


def _finite_differences(fit: Fit, prediction: Prediction) -> Array:
    """Differentiates u by each of the user's parameters, over one standard deviation of that."""
    columns = [np.zeros((len(prediction.residuals[0]), 0))]
    for each in prediction.origin.parameters.own:
        deviation = np.sqrt(fit.state.laplace.variance_of(each.key))
        step = min(deviation, LONGEST_STEP * fit.survey.varied[each.name].scale)
        columns.append(np.nan_to_num(prediction.secant(each, step)))
    return np.column_stack(columns)


def _passed_on_by_ends(
    fit: Fit, site: Site, resolution: Resolution, prediction: Prediction
) -> Array:
    """Estimates by Monte Carlo the variance that comes from the noise of measured ends.

    On a line, such an end is a sensor's own series, noise and all.
    """
    experiment = site.experiment
    readings = experiment.readings
    number = fit.survey.experiments.index(experiment)
    deviations = np.sqrt(fit.noise.variances[number])
    if readings.std is not None:
        deviations = deviations * readings.std
    generator = np.random.default_rng(0)
    changes = []
    for _ in range(thresholds.DRAWS_FOR_MEASURED_ENDS):
        values = readings.values + deviations * generator.standard_normal(len(readings.values))
        noisier = replace(experiment, readings=replace(readings, values=values))
        model = _resolutions(fit, replace(site, experiment=noisier)).build(resolution)
        changes.append(model.residuals_at(prediction.vector)[0] - prediction.residuals[0])
    return np.mean(np.square(changes), axis=0).reshape(len(site.readings.points), -1)
