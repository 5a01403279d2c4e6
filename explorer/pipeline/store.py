"""What comes before any optimisation and never changes: meshes, true solutions and data."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

from explorer.fem.functions import DiscreteField
from explorer.paper.theory import Positivity, assess
from explorer.pipeline.problem import Problem
from explorer.pipeline.synthetic.pairs import (
    NoiseDraw,
    Reference,
    physics_key,
    reference_solution,
    state_numbers,
)
from explorer.pipeline.synthetic.surveys import SurveyReference
from explorer.pipeline.synthetic.truth import Truth, exact_fields
from explorer.support.caching import Cache, lazy, without_lazy_values
from explorer.support.files import Inputs, inputs_of, made_from
from explorer.survey.regions import Region, restricted
from explorer.survey.survey import Survey
from explorer.tikhonov.method import DataKeys, Meshes
from explorer.verdicts.screening import Screened


class Store(Meshes):
    """A cache of meshes, reference solutions and prepared data.

    Nothing in it ever changes, so threads and visitors can share one. With `share_results` it also
    keeps the results of cold recoveries for all of them. `on_disk` lets it keep reference solutions
    between processes.
    """

    def __init__(self, on_disk: bool = True, share_results: bool = False) -> None:
        super().__init__()
        self.results = Cache(5e6, lambda result: result.stored_values) if share_results else None
        self._on_disk = on_disk
        self._references = Cache(6)
        self._worlds = Cache(8)
        self._experiments = Cache(2e7, lambda experiment: experiment.size + 10**5)
        self._measurements = Cache(8e6, lambda data: data.reading_count + 10**5)
        self._restricted = Cache(8e6, lambda data: data.reading_count + 10**6)
        self._screened = Cache(8e6, lambda screened: screened.survey.reading_count + 10**6)

    def screened(self, data: Survey, variant: Hashable, screen: Callable[[], Screened]) -> Screened:
        """Returns the data without repeats and outliers.

        `variant` has all else that this depends on.
        """
        return self._screened.get((data, variant), screen)

    def restricted(self, data: Survey, region: Region | None) -> Survey:
        """Returns the readings within a region."""
        if region is None:
            return data
        return self._restricted.get((data, region), lambda: restricted(data, region))

    def reference(self, problem: Problem) -> Reference | SurveyReference:
        """Returns the problem's true solution on its fine mesh."""
        if problem.experiment:
            space = self.space(problem.domain, problem.fine_h)
            key = physics_key(problem) or problem
            return self._references.get(key, lambda: SurveyReference.of(problem, space))
        steps = int(state_numbers(problem)[1][-1])
        # Solving on to a power of two lets the windows move without a new solve.
        steps = 1 << (steps - 1).bit_length()

        def solve() -> Reference:
            space = self.space(problem.domain, problem.fine_h)
            return reference_solution(problem, space, steps, self._on_disk)

        return self._references.get((physics_key(problem) or problem, steps), solve)

    def world(self, problem: Problem) -> "World":
        key = physics_key(problem) or problem, problem.T1, problem.T2, problem.window, problem.name
        # Equal problems from other files share the reference, but each keeps its own inputs.
        own = key, inputs_of(problem)
        return self._worlds.get(own, lambda: World(problem, self.reference(problem), key))

    def on_the_mesh(self, world: "World", h: float) -> "World":
        """Returns that world with the states of a mesh of size h, for the inverse crime."""

        def make() -> World:
            fine = world.reference.space
            coarse = self.reference(replace(world.problem, reference_h=h))
            assert isinstance(coarse, Reference)
            modes = (coarse.space.interpolation(fine.points) @ coarse.solution.modes.T).T
            reference = Reference(fine, replace(coarse.solution, modes=modes))
            return World(world.problem, reference, (world.key, h))

        return self._worlds.get((world.key, world.inputs, h), make)

    def measurements(self, data: "Simulated") -> Survey:
        """Returns the synthetic readings of a recipe.

        One draw of noise serves for every size of it.
        """
        world = data.world
        reference = data.world.reference

        def measure() -> Survey:
            if isinstance(reference, SurveyReference):
                return reference.measure(world.problem, data.noise, data.seed)
            experiment = self._experiments.get(
                (world.key, data.seed, data.points),
                lambda: NoiseDraw(world.problem, reference, data.seed, data.points),
            )
            return experiment.measure(data.noise)

        key = replace(data, region=None).key, world.inputs
        whole = self._measurements.get(key, lambda: made_from(measure(), world.inputs))
        return self.restricted(whole, data.region)


@dataclass(frozen=True, eq=False)
class World:
    """A synthetic problem with its reference solution: the ground truth, which no method may
    see."""

    problem: Problem
    reference: Reference | SurveyReference
    key: Hashable

    __getstate__ = without_lazy_values

    @property
    def pair(self) -> Reference:
        """The reference solution of a problem that is the paper's pair."""
        assert isinstance(self.reference, Reference)
        return self.reference

    @lazy
    def inputs(self) -> Inputs:
        return inputs_of(self.problem)

    @lazy
    def truth(self) -> Truth:
        return Truth(self.problem, self.reference.space)

    @lazy
    def fields(self) -> dict[str, DiscreteField]:
        """The exact values of the two-step method's quantities. A survey has none."""
        return exact_fields(self.problem, self.pair) if not self.problem.experiment else {}

    @lazy
    def positivity(self) -> Positivity:
        return assess(self.problem.domain, self.fields)


@dataclass(frozen=True, eq=False)
class Simulated:
    """A recipe for synthetic measurements, which is far smaller than they are."""

    store: Store
    world: World
    noise: float
    seed: int
    points: int | None
    region: Region | None = None

    @property
    def key(self) -> Hashable:
        return self.world.key, self.noise, self.seed, self.points, self.region

    @property
    def keys(self) -> DataKeys:
        draw = self.seed, self.points, self.region
        return DataKeys(self.survey.domain, self.key, draw, self.world.key, max(self.noise, 1e-9))

    @property
    def survey(self) -> Survey:
        return self.store.measurements(self)


@dataclass(frozen=True, eq=False)
class Given:
    """Measurements that exist already. A saved synthetic run brings its world along."""

    survey: Survey
    world: World | None = None

    @property
    def keys(self) -> DataKeys:
        return DataKeys(self.survey.domain, self.survey, self.survey, self.world and self.world.key)


Data = Simulated | Given
