"""The cached stages of the two-step method and the coupled scheme, and their warm starts."""

from collections.abc import Generator, Hashable
from dataclasses import dataclass, replace

import numpy as np

from explorer.cache import Cache
from explorer.fem.function import Function
from explorer.fem.space import Space
from explorer.inversion.coupled import fit_coupled
from explorer.inversion.least_squares import Workspace
from explorer.inversion.minimize import Options
from explorer.inversion.recovery import Iterate, Recovery, finish
from explorer.inversion.snapshots import Snapshots, take_snapshots
from explorer.inversion.two_step import Stage, fit_diffusion, fit_potential
from explorer.measurements.noise import noise_deviations, noise_level
from explorer.pipeline.plan import Parameters, Plan, choose_parameters
from explorer.pipeline.store import Simulated, Store

_SMALLEST_WARM_MESH = 900  # below it a cold start is instant, and shows the whole descent
_SMALLEST_NESTED_MESH = 8_000
_NEARBY = 12  # a start helps if its α and noise are within this factor


@dataclass(frozen=True, eq=False)
class _Earlier:
    """A converged answer, with what it must share with a problem to serve as its start."""

    family: Hashable
    place: tuple[float, float]  # α and δ
    answer: Function


class Stages:
    def __init__(self, warm: bool) -> None:
        self.warm = warm
        self.workspaces = Cache(3)
        self.snapshots = Cache(4)
        self.noise = Cache(16)
        self.fits = Cache(2e6, lambda stage: 1e4 + _stored_values(stage))
        self.earlier: dict[str, _Earlier] = {}
        self.minimisations = {"D": 0, "sigma": 0}

    def two_step(self, plan: Plan, store: Store) -> Generator[Iterate | Recovery, None, Recovery]:
        """Yields iterates, and on a large mesh first a whole recovery on a coarser one."""
        run = _Run(self, plan, store)
        return (yield from run.two_step(run.parameters))

    def coupled(self, plan: Plan, store: Store) -> Generator[Iterate, None, Recovery]:
        return (yield from _Run(self, plan, store).coupled())


def _stored_values(stage: Stage) -> int:
    return stage.space.size * (len(stage.fields) + len(stage.step.iterates))


class _Run:
    """One recovery's way through the stages."""

    def __init__(self, memory: Stages, plan: Plan, store: Store) -> None:
        self._memory, self._plan, self._store = memory, plan, store
        self._measurements = plan.data.measurements
        self._estimate: float | None = None
        self.parameters = choose_parameters(plan, self._measurements, self._noise_level)

    def _deviations(self) -> tuple[float, float]:
        deviations = self._memory.noise.get(
            self._plan.data.key, lambda: noise_deviations(self._measurements)
        )
        if self._estimate is None:
            self._estimate = noise_level(self._measurements, deviations)
        return deviations

    def _noise_level(self) -> float:
        return noise_level(self._measurements, self._deviations())

    def _intensities(self, space: Space) -> tuple[float, float]:
        """Each observation's variance times the volume per measurement."""
        first, second = (
            deviation**2 * space.volumes.sum() / np.isfinite(each.values[-1]).sum()
            for deviation, each in zip(
                self._deviations(), self._measurements.observations, strict=True
            )
        )
        return float(first), float(second)

    def _data_key(self, h: float) -> Hashable:
        return self._plan.data.key, round(1 / h), self.parameters.tau, self._plan.settings.order

    def _snapshots(self, h: float) -> Snapshots:
        def take() -> Snapshots:
            space = self._store.space(self._measurements.domain, h)
            project = self._store.projection(space, self._measurements.points)
            tau, order = self.parameters.tau, self._plan.settings.order
            return take_snapshots(self._measurements, space, project, tau, order)

        return self._memory.snapshots.get(self._data_key(h), take)

    def _workspace(self, space: Space) -> Workspace:
        return self._memory.workspaces.get(space.key, lambda: Workspace(space))

    def _options(self, alpha: float | None) -> Options:
        s = self._plan.settings
        return Options(alpha, s.penalty or "gradient", s.optimizer, s.tolerance, s.max_iterations)

    def _situation(self, options: Options) -> tuple[Hashable, tuple[float, float]]:
        data = self._plan.data
        noise = max(data.noise, 1e-9) if isinstance(data, Simulated) else 1.0
        origin = (
            (data.world.key, data.seed, data.points) if isinstance(data, Simulated) else data.key
        )
        return (origin, replace(options, alpha=None)), (options.alpha or 1.0, noise)

    def _may_continue(self, options: Options) -> bool:
        """The path matters to a run that is cut short, to cg, and to the search for α."""
        plain = options.optimizer == "gauss-newton" and options.max_iterations is None
        return plain and options.alpha is not None

    def _warm_start(self, name: str, options: Options, h: float) -> Function | None:
        earlier = self._memory.earlier.get(name)
        large = self._measurements.domain.node_count(h) >= _SMALLEST_WARM_MESH
        if earlier is None or not (self._memory.warm and large and self._may_continue(options)):
            return None
        family, place = self._situation(options)
        distance = np.abs(np.log(np.divide(place, earlier.place))).max()
        return earlier.answer if family == earlier.family and distance < np.log(_NEARBY) else None

    def _remember(self, name: str, options: Options, stage: Stage) -> None:
        if stage.step.converged and not stage.warnings and options.alpha is not None:
            self._memory.earlier[name] = _Earlier(*self._situation(options), stage.fields[name])

    def _first_key(self, parameters: Parameters) -> Hashable:
        return self._data_key(parameters.h), self._options(parameters.alpha1)

    def _step_one(
        self, parameters: Parameters, start: Function | None
    ) -> Generator[Iterate, None, Stage]:
        key, options = self._first_key(parameters), self._options(parameters.alpha1)
        if (stage := self._memory.fits.find(key)) is None:
            data = self._snapshots(parameters.h)
            self._memory.minimisations["D"] += 1
            stage = yield from fit_diffusion(
                data,
                self._workspace(data.space),
                options,
                lambda: self._intensities(data.space),
                start,
            )
            self._memory.fits.put(key, stage)
            if options.alpha is None:
                # Fixing α1 at the value that was chosen must not repeat this step.
                self._memory.fits.put(
                    self._first_key(replace(parameters, alpha1=stage.alpha)), stage
                )
        else:
            yield from stage.step.iterates
        self._remember("q", options, stage)
        return stage

    def _step_two(
        self, parameters: Parameters, first: Stage, start: Function | None
    ) -> Generator[Iterate, None, Stage]:
        options = self._options(parameters.alpha2)
        key = first, round(1 / parameters.H), options, self._plan.settings.sigma_boundary
        if (stage := self._memory.fits.find(key)) is None:
            data = self._snapshots(parameters.H)
            self._memory.minimisations["sigma"] += 1
            stage = yield from fit_potential(
                data,
                first.fields["D"],
                self._workspace(data.space),
                options,
                lambda: self._intensities(data.space),
                self._plan.on_boundary,
                start,
            )
            self._memory.fits.put(key, stage)
        self._remember("sigma", options, stage)
        return stage

    def two_step(self, parameters: Parameters) -> Generator[Iterate | Recovery, None, Recovery]:
        options = self._options(parameters.alpha1), self._options(parameters.alpha2)
        starts = [
            self._warm_start("q", options[0], parameters.h),
            self._warm_start("sigma", options[1], parameters.H),
        ]
        solved = self._memory.fits.find(self._first_key(parameters)) is not None
        if not solved and starts[0] is None and (coarser := self._coarser(parameters)):
            preview = yield from self.two_step(coarser)
            yield preview
            if all(step.converged for step in preview.steps):
                starts = [
                    preview.fields[name] if self._may_continue(each) else None
                    for name, each in zip(("q", "sigma"), options, strict=True)
                ]
        first = yield from self._step_one(parameters, starts[0])
        second = yield from self._step_two(parameters, first, starts[1])
        used = {"alpha1": first.alpha, "alpha2": second.alpha}
        for number, stage in enumerate((first, second), start=1):
            used[f"penalty{number}"] = stage.step.iterates[-1].penalty / stage.alpha
        used |= {"h": first.space.h, "H": second.space.h}
        return Recovery(
            first.fields | second.fields,
            used | self._extra_parameters(),
            (first.step, second.step),
            first.warnings + second.warnings,
        )

    def _coarser(self, parameters: Parameters) -> Parameters | None:
        domain = self._measurements.domain
        nodes, h = domain.node_count(parameters.h), 1 / round(0.4 / parameters.h)
        if nodes < _SMALLEST_NESTED_MESH or domain.node_count(h) > nodes / 2:
            return None
        return replace(parameters, h=h, H=max(parameters.H, h))

    def _extra_parameters(self) -> dict[str, float]:
        extra = {"tau": self.parameters.tau, "noise_estimate": self._estimate}
        return {name: value for name, value in extra.items() if value is not None}

    def coupled(self) -> Generator[Iterate, None, Recovery]:
        parameters = replace(self.parameters, H=self.parameters.h)
        data = self._snapshots(parameters.h)
        alpha1, alpha2 = parameters.alpha1, parameters.alpha2
        if alpha1 is None or alpha2 is None:
            quick = replace(self._plan.settings, optimizer="gauss-newton", max_iterations=None)
            pilot = _Run(self._memory, replace(self._plan, settings=quick), self._store)
            chosen = finish(
                pilot.two_step(replace(parameters, alpha1=None, alpha2=None))
            ).parameters
            # u2 ≈ z1·w and q = z1²·D turn the weight for (w, q) into one for (u, D).
            level = float(np.average(data.z1, weights=data.space.node_volumes))
            power = 2 + 2 * (1 if self._plan.settings.penalty == "tv" else 2)
            alpha1, alpha2 = alpha1 or chosen["alpha1"] * level**power, alpha2 or chosen["alpha2"]
        recovery = yield from fit_coupled(
            data,
            self._measurements.g,
            (alpha1, alpha2),
            self._options(None),
            self._plan.on_boundary,
        )
        return replace(recovery, parameters={**recovery.parameters, **self._extra_parameters()})
