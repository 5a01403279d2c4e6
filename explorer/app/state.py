"""All that one tab knows. Views read it and call its methods; it holds no widget."""

import functools
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakSet

import param

from explorer.app.belongings import Belongings
from explorer.app.host import EXAMPLE_CANVASES, EXAMPLE_STORE, Host
from explorer.app.keeping import Keeper
from explorer.app.origin import Origin
from explorer.app.pace import Pace
from explorer.app.scheduler import Lane, Work
from explorer.app.sources import Repertoire, repertoire_of
from explorer.app.teaching.challenge import Attempt, make_challenge, score
from explorer.app.teaching.lessons import Lesson, LessonStep
from explorer.fem.domains import Domain
from explorer.fem.functions import DiscreteField
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.methods import METHODS
from explorer.pipeline.plan import (
    OF_THE_DATA,
    Source,
    by_own_rules,
    make_plan,
    problem_of,
    settings_for,
)
from explorer.pipeline.problem import Problem
from explorer.pipeline.result import Result, compute_diagnostics, extend_history, merit_of
from explorer.pipeline.session import Session
from explorer.pipeline.settings import Settings, parse_option
from explorer.pipeline.store import Store, World
from explorer.plots.canvas import Canvas, Cut
from explorer.plots.topics import TOPICS
from explorer.plots.topics.base import Context, source_of
from explorer.plots.topics.sweeps import automatic, judge_weight
from explorer.support.errors import InputError, SolverError
from explorer.support.files import Upload
from explorer.tikhonov.method import CHOSEN_PARAMETERS
from explorer.tikhonov.recovery import Iterate, finish, silently

OPENING_EXAMPLE = "bumps-2d"
_FIRST_PICTURE, _LATER_PICTURES = 0.15, 0.3  # seconds before and between pictures of a long solve
_OF_THE_PICTURE = (*OF_THE_DATA, "outliers", "method", "inverse_crime")
_PREVIEW_H = 1 / 40  # the finest mesh on which a 2-D recovery keeps up with a brush
_LONGEST_TRAIL = 30
MOST_PINNED = 2
USUAL_SEEDS = 3
SEEDS = (1, 3, 5, 9)
_OWN_NAME = "own problem"
IN_A_CHALLENGE = (
    *("recovery", "errors", "intermediates", "iterates", "positivity", "functionals"),
    *("choose-alpha1", "choose-alpha2", "learn"),
)


@dataclass(frozen=True, eq=False)
class Partial:
    """What a solve under way has to show: its latest fields, and a row for each iteration."""

    world: World | None
    fields: Mapping[str, DiscreteField]
    rows: list[tuple[Any, ...]]
    coarse: bool  # the fields come from a coarser mesh than was asked for


@functools.cache
def _with_bumps(name: str) -> Problem:
    """Returns an example's problem, with its bumps as objects that can be dragged."""
    return replace(EXAMPLES[name].problem, **EXAMPLES[name].bumps)  # type: ignore[arg-type]


class TabState(param.Parameterized):
    """The source and settings of one tab, the result that answers them, and what is on show.

    Every change of source or settings goes through `load`, which starts a solve in the background.
    Its result comes back to `_show`, and the views draw it because they watch these parameters. The
    sliders' moves come through its `pace`, and the visitor's own sources are its `belongings`.
    """

    source = param.Parameter(doc="An example's name, a Problem or a Survey")
    settings = param.ClassSelector(class_=Settings)
    solving = param.Boolean(False)
    result = param.Parameter(doc="The picture that is shown, which may be of earlier settings")
    origin = param.Parameter(doc="The source and settings that made `result`")
    partial = param.Parameter(doc="What a long solve has to show so far")
    scene = param.Integer(0, doc="Counts the sources that were opened; an edit is none")
    error = param.String()
    notice = param.String(doc="What was wrong with the address, or with the browser's storage")
    advice = param.String(doc="A warning of over- or underfitting")
    is_judged = param.Boolean(True, doc="Whether idle time goes into verdicts and advice")
    verdicts = param.Dict({}, doc="The verdicts on `result`, once they are known")
    unchecked = param.String(doc="Why there will be no verdicts")
    trail = param.List(doc="How good each of the latest results was")
    pinned = param.Dict({}, doc="Results that are kept for comparison, by their labels")
    view = param.String("recovery")
    seeds = param.Integer(USUAL_SEEDS, doc="How many seeds a study uses")
    answers = param.Dict({}, doc="What was typed for the topics' questions about this source")
    awaited = param.String(doc="An address whose data are being fetched from the browser")
    inbox = param.List(doc="Dropped files, each with the view that is to take it")
    experiment = param.Integer(0, doc="Which of a survey's experiments is shown")
    cut = param.ClassSelector(class_=Cut, default=Cut(), instantiate=False)
    tool = param.String(doc="BRUSH or HAND, if one is taken")
    dark = param.Boolean(False)
    large = param.Boolean(False)
    lesson = param.Parameter()
    lesson_step = param.Integer(0)
    tour = param.Parameter(doc="The number of the tour's stop, while it runs")
    challenge = param.Parameter(doc="The challenge, while its truth is hidden")
    attempt = param.Parameter(doc="What was handed in for a challenge, while its truth is on show")

    def __init__(self, host: Host) -> None:
        super().__init__(source=OPENING_EXAMPLE, settings=settings_for(OPENING_EXAMPLE, {}))
        self.host = host
        self.policy = host.policy
        self.keeper = Keeper(host)
        self.belongings = Belongings(self.keeper)
        self.store = Store(on_disk=False)  # what a visitor brings stays in this tab
        self.session = self.new_session()
        self.side_session = self.new_session()
        self._lanes = WeakSet[Lane]()
        self._lane = self.new_lane()
        self.side_lane = self.new_lane()  # for studies, which must not delay the sliders
        self._verdict_lane = self.new_lane()
        self._score_lane = self.new_lane()
        self.pace = Pace(self.new_lane(), self._solve_ahead)
        self.failure: Exception | None = None  # of the last solve
        self._last_good: tuple[Source, Settings] | None = None
        self._canvas: tuple[Any, Canvas] | None = None
        self._before_drag = self.wanted
        self._dragged: Problem | None = None  # its latest shape, while a bump is being dragged
        self._is_behind = False  # whether that shape still waits for its solve

    def new_lane(self) -> Lane:
        """Returns a lane for work in the background, which is cancelled when the tab closes."""
        self._lanes.add(lane := self.host.lane())
        return lane

    def close(self) -> None:
        """Stops all work of this tab."""
        for lane in [*self._lanes]:
            lane.cancel()
        self.keeper.close()
        self.pace.drop()

    def keep_up(self, refresh: Callable[[], None], *names: str) -> None:
        """Calls `refresh` now, and after each change of these parameters."""
        self.param.watch(lambda *_: refresh(), list(names))
        refresh()

    def new_session(self) -> Session:
        """Returns a session that shares this tab's data, and keeps to the server's caps."""
        policy = self.policy
        caps: Any = {"most_nodes": policy.mesh_nodes, "most_unknowns": policy.joint_unknowns}
        return Session(EXAMPLE_STORE, self.store, cache_share=policy.cache_share, **caps)

    @property
    def problem(self) -> Problem | None:
        """The source as a problem with a known truth, or None for measured data."""
        return problem_of(self.source)

    @property
    def editable(self) -> Problem | None:
        """The problem in the form that the tools edit, with its bumps as objects."""
        bumps = EXAMPLES[self.source].bumps if isinstance(self.source, str) else None
        return self._dragged or (_with_bumps(self.source) if bumps else self.problem)

    @property
    def is_dragging(self) -> bool:
        return self._dragged is not None

    @property
    def repertoire(self) -> Repertoire:
        """What the app shows and allows for the source."""
        return repertoire_of(self.source)

    @property
    def tool_in_use(self) -> str:
        """The tool that is taken, if the source allows it, and else empty text."""
        return self.tool if self.tool and self.tool in self.repertoire.tools else ""

    @property
    def can_undo(self) -> bool:
        return self.source in self.belongings.edits

    @property
    def wanted(self) -> Origin:
        """The source and the settings that the controls show."""
        return Origin(self.source, self.settings)

    @property
    def current(self) -> bool:
        """Whether `result` answers the controls."""
        return self.result is not None and not self.solving and self.origin == self.wanted

    def origin_of(self, name: str = "") -> Origin:
        """Returns the origin of what `result` gives now: its own plots, or those of that topic."""
        asked = {"slice": str(self.cut)} if self.result.domain.dimension == 3 else {}
        if not name:
            return replace(self.origin, asked=tuple(asked.items()))
        topic = TOPICS[name]
        if topic.seeded:
            asked["seeds"] = str(self.seeds)
        if topic.obstacle(self.result):
            return replace(self.origin, topic=name, basis=self.result)
        asked |= {
            key: self.answers[key] for key in topic.questions(self.result) if self.answers.get(key)
        }
        pinned = tuple(self.pinned) if name == "pinned" else ()
        basis = topic.depends_on(self.result), pinned, self.experiment
        return replace(self.origin, topic=name, asked=tuple(asked.items()), basis=basis)

    def is_stale(self, origin: Origin) -> bool:
        """Whether something of that origin is to be dimmed. This is the only rule for that."""
        if origin.is_unfinished:
            return not (self.solving and origin.settings == self.settings)
        if self.is_dragging and self.solving and not origin.topic:  # it follows the pointer
            return False
        return not (self.current and origin.agrees_with(self.origin_of(origin.topic)))

    @property
    def has_failed(self) -> bool:
        return not (self.current or self.solving)

    @property
    def way_back(self) -> tuple[Source, Settings]:
        """What to offer after a failure: what last worked here, the defaults, or what came
        before.
        """
        method = self.challenge.start.method if self.challenge else None
        usual = self.source, settings_for(self.source, {"method": method})
        last = self._last_good or (OPENING_EXAMPLE, settings_for(OPENING_EXAMPLE, {}))
        return last if last[0] == self.source or usual[1] == self.settings else usual

    @property
    def shows_the_source(self) -> bool:
        """Whether `result` is of the same data as the settings now ask for."""
        if self.result is None or self.origin.source != self.source:
            return False
        shown = self.result.settings
        return all(getattr(shown, name) == getattr(self.settings, name) for name in _OF_THE_PICTURE)

    @property
    def step(self) -> LessonStep | None:
        """The lesson's current step, or None outside a lesson."""
        return self.lesson.steps[self.lesson_step] if self.lesson else None

    @property
    def domain(self) -> Domain:
        return (self.problem or self.source).domain

    @property
    def steady(self) -> bool:
        return (self.problem or self.source).steady

    @property
    def follows(self) -> bool:
        """Whether a rule or the data choose all weights and meshes."""
        return not any(isinstance(getattr(self.settings, k), float) for k in CHOSEN_PARAMETERS)

    def canvas(self, domain: Domain) -> Canvas:
        """Returns the grid of pixels on which fields over that domain are drawn."""
        key = domain, self.cut if domain.dimension == 3 else None
        if self._canvas is None or self._canvas[0] != key:
            make = functools.partial(Canvas, domain, key[1])
            is_shared = isinstance(self.source, str) and domain.dimension < 3
            self._canvas = key, EXAMPLE_CANVASES.get(key, make) if is_shared else make()
        return self._canvas[1]

    def context(self, session: Session | None = None) -> Context:
        """Gathers all that a topic needs to draw its plots of the current result."""
        return Context(
            session or self.side_session,
            self.origin.source,
            self.result,
            self.canvas(self.result.domain),
            self.seeds,
            dict(self.pinned),
            list(self.trail),
            self.challenge is None,
            min(self.policy.mesh_nodes, 30_000),
            self.policy.study_runs,
            dict(self.answers),
            earlier=[e for e in self.belongings.sources.values() if e is not self.origin.source],
            experiment=min(self.experiment, len(self.result.observed.experiments) - 1),
        )

    def change(self, **options: Any) -> None:
        """Sets some options as a control does, after any values that the sliders still hold."""
        try:
            moved = self._adjusted(self.settings, self.pace.values)
            self.load(self.source, self._adjusted(moved, options))
        except InputError as error:
            self.error = str(error)

    def _adjusted(self, settings: Settings, options: dict[str, Any]) -> Settings:
        """Returns the settings with these options, and with the changes that those entail.

        Choosing one weight or mesh fixes the others where they are.
        """
        if any(isinstance(parse_option(k, options.get(k)), float) for k in CHOSEN_PARAMETERS):
            options = self.followers_fixed(settings) | options
        if options.get("window") in (0, "0") and not settings.method_used.takes_surveys:
            options = {"method": "joint"} | options
        is_new_method = options.get("method", settings.method) != settings.method
        if is_new_method or "penalty" in options:
            options = dict.fromkeys(("alpha1", "alpha2")) | options  # they mean something else now
            methods = options.get("method") or settings.method, settings.method
            if not all("h" in METHODS[name].parameters for name in methods):
                options = dict.fromkeys(("h", "H", "tau")) | options
        if "penalty_sigma" in options:
            options = {"alpha2": None} | options
        if is_new_method:  # these controls go with the method
            options = {"step_two": None, "inverse_crime": None} | options
        elif "step_two" in options and settings.alpha2 != "auto":
            options = {"alpha2": None} | options
        return settings.changed(**options)

    def followers_fixed(self, settings: Settings) -> dict[str, float]:
        """Returns the values last used for the weights and meshes that `settings` leaves unset."""
        known = self.result
        if known is None or self.origin.source != self.source:
            return {}
        if known.settings.method_used is not self.settings.method_used:
            return {}
        return {
            name: known.parameters[name]
            for name in self.settings.method_used.parameters
            if getattr(settings, name) is None and name in known.parameters
        }

    def open(self, source: Source, **options: Any) -> None:
        """Starts afresh on another source. A method that the user chose stays, if it can."""
        method = self.settings.method
        usual = settings_for(self.source, {}).method
        was_chosen = method != usual and not self.has_failed
        keeps = was_chosen and settings_for(source, {}).method != "joint"
        options.setdefault("method", method if keeps else None)
        if settings_for(source, options).method == "two-step":
            options.setdefault("step_two", self.settings.chosen().get("step_two"))
        self.param.update(challenge=None, lesson=None)
        self.load(source, settings_for(source, options))

    def edit(self, problem: Problem, settings: Settings | None = None) -> None:
        """Loads a changed problem, in a way that can be undone."""
        self.belongings.note_edit(self.wanted, problem, settings or self.settings)
        self.load(problem, settings or self.settings, is_edit=True)

    def undo(self) -> None:
        """Takes back the edit that led to this problem, and nothing else."""
        if self.can_undo and not self.is_dragging:
            self.load(*self.belongings.undone(self.source, self.settings), is_edit=True)

    def drag(self, name: str, value: Any, goes_on: bool, follows: bool = False) -> None:
        """Gives that key of the problem a new value, during a drag that `goes_on` or at its end.

        The weights and meshes stay as they are. With `follows`, those that are left to the data may
        be coarser meanwhile, and return to the data at the end.
        """
        assert self.editable is not None
        if not self.is_dragging and value is getattr(self.editable, name):
            return
        changes: dict[str, Any] = {"name": _OWN_NAME, name: value}
        try:
            problem = replace(self.editable, **changes)
        except InputError as error:
            self.error = str(error)
            if goes_on or self._dragged is None:
                return
            problem = self._dragged
        if not self.is_dragging:
            self._before_drag = self.wanted
        before = self._before_drag
        # While the drag goes on, each solve ends before the next begins; else none ever would.
        self._is_behind = goes_on and self.is_dragging and self.solving
        self._dragged = problem if goes_on else None
        if not goes_on:
            fixed = self.settings.changed(**self.followers_fixed(self.settings))
            settings = before.settings if follows else fixed
            self.belongings.note_edit(before, problem, settings)
            self.load(problem, settings, is_edit=True)
        elif not self._is_behind:
            self._load_dragged(problem, may_coarsen=follows)

    def _load_dragged(self, problem: Problem, may_coarsen: bool = False) -> None:
        """Solves for a dragged problem, with fixed weights and a cheap reference solution."""
        fixed = self.followers_fixed(self.settings)
        if may_coarsen and problem.domain.dimension > 1:
            fixed |= {name: max(fixed[name], _PREVIEW_H) for name in fixed.keys() & {"h", "H"}}
        settings = self.settings.changed(**fixed)
        if not problem.experiment:
            sizes = vars(settings) | by_own_rules(settings, problem)
            finest = min(sizes["h"] or 1 / 32, sizes["H"] or 1 / 32)
            problem = replace(problem, reference_h=max(problem.fine_h, finest / 2))
        self._is_behind = False
        self.load(problem, settings, is_edit=True)

    def load(self, source: Source, settings: Settings, is_edit: bool = False) -> None:
        """Makes these the source and the settings, and starts their solve.

        An edit keeps the plots and their zoom until the new result is there. Another source does
        not, and brings its own answers to the topics' questions.
        """
        self._begin(Origin(source, settings))
        self._want(source, settings, is_edit)

    def _want(self, source: Source, settings: Settings, is_edit: bool = False) -> None:
        """Makes these the source and the settings, for a result that is yet to be shown."""
        self.pace.drop()
        self._dragged = self._dragged if is_edit else None
        fresh: dict[str, Any] = {}
        if source != self.source:
            self._score_lane.cancel()
            fresh = {"source": source, "trail": [], "pinned": {}, "attempt": None}
            if not self._is_passing:
                self.belongings.adopt(source)
        if source != self.source and not is_edit:
            own = self.belongings
            own.answers[own.root_of(self.source)] = self.answers
            fresh["answers"] = own.answers.pop(own.root_of(source), {})
            fresh |= {"scene": self.scene + 1, "result": None, "verdicts": {}}
            fresh |= {"experiment": 0, "tool": ""}
        self._announce(settings, awaited="", **fresh)

    def _announce(self, settings: Settings, **further: Any) -> None:
        self.param.update(
            further, settings=settings, solving=True, partial=None, error="", advice=""
        )

    def _begin(self, origin: Origin) -> None:
        """Starts a solve in the background, in place of any other."""
        self._verdict_lane.cancel()
        self.failure = None
        self._lane.submit(
            self._solve(origin.source, origin.settings),
            functools.partial(self._receive, origin),
            lambda message: self._receive(origin, SolverError(message)),
            self.policy.solve_seconds,
        )

    def _solve_ahead(self, values: dict[str, Any]) -> Callable[[], None]:
        """Starts the solve for the sliders' values, and returns the call that tells the views."""
        settings = self._adjusted(self.settings, values)
        self._begin(Origin(self.source, settings))
        if not self.current:  # no picture can stand in meanwhile
            self._announce(settings)
        return functools.partial(self._announce, settings)

    @property
    def _is_passing(self) -> bool:
        """Whether the source is there only for a challenge, a lesson or the length of a drag."""
        return bool(self.challenge or self.lesson or self.is_dragging)

    def await_data(self, query: str) -> None:
        """Shows nothing until the browser has sent what that address names."""
        self._lane.cancel()
        self._verdict_lane.cancel()
        self.pace.drop()
        self.param.update(awaited=query, result=None, solving=True, verdicts={})

    def deliver(self, file: Upload, view: str) -> None:
        """Puts a dropped file in the inbox, and opens the view that is to take it."""
        self.param.update(inbox=[*self.inbox, (view, file)], view=view)

    def take_inbox(self, view: str) -> list[Upload]:
        """Removes the files for that view from the inbox, and returns them."""
        files = [file for wanted, file in self.inbox if wanted == view]
        self.inbox[:] = [each for each in self.inbox if each[0] != view]
        return files

    def forget_own(self) -> None:
        """Forgets all that the visitor has brought, in this tab and in the browser."""
        own = self.belongings
        if self.source in own.sources.values() or self.lesson in own.lessons.values():
            self.open(OPENING_EXAMPLE)
        self.belongings = Belongings(self.keeper)
        self._last_good = None
        self.keeper.clear()

    def solve_now(self, source: Source, settings: Settings) -> None:
        """Solves on this thread, for a first picture that must exist when a notebook cell ends."""
        self.reopen(finish(self.session.run(source, settings)), source)

    def _solve(self, source: Source, settings: Settings) -> Work:
        """Yields a Partial now and then while a long solve runs, and at last its outcome."""
        try:
            self.policy.check(source, settings)
            yield from self._pictures(source, settings)
        except (InputError, SolverError) as error:
            yield error

    def _pictures(self, source: Source, settings: Settings) -> Work:
        work = self.session.run(source, settings)
        fields: dict[str, DiscreteField] = {}
        coarse = False
        iterates = list[Iterate]()
        rows = list[tuple[Any, ...]]()
        due = time.monotonic() + _FIRST_PICTURE
        while True:
            try:
                progress = next(work)
            except StopIteration as end:
                result: Result = end.value
                break
            if progress.preview is not None:
                fields = dict(progress.preview.fields)
                coarse = True
                iterates = []
                rows = []
                due = min(due, time.monotonic())
            elif (iterate := progress.iterate) is not None:
                iterates.append(iterate)
                if not coarse:
                    fields |= {k: each for k in ("D", "sigma") if (each := getattr(iterate, k))}
            if time.monotonic() < due or (len(iterates) <= 1 and not coarse):
                yield None
                continue
            extend_history(rows, iterates, progress.world)
            yield Partial(progress.world, dict(fields), list(rows), coarse)
            due = time.monotonic() + _LATER_PICTURES
        # Computed here, so that the interface's thread has only to draw.
        compute_diagnostics(result)
        merit_of(result)
        next(result.judging(), None)  # this much needs no fit: it ends if the data were checked
        yield result

    def _receive(self, origin: Origin, event: Partial | Result | Exception) -> None:
        """Shows what a solve has yielded, and starts the next solve if one is waiting."""
        if isinstance(event, Partial):
            # During a drag, drawing it would delay the result.
            if self.solving and origin == self.wanted and not self.pace.is_ahead:
                self.partial = event
            return
        with param.parameterized.batch_call_watchers(self):
            if isinstance(event, Result):
                self._show(origin, event)
            else:
                self.failure = event
                self._announce(origin.settings)
                self.param.update(error=str(event), solving=False)
            self.pace.go_on()
        if self._dragged is not None and self._is_behind:
            self._load_dragged(self._dragged)

    def _show(self, origin: Origin, result: Result) -> None:
        """Makes a result of the open source the picture."""
        if not (self.is_dragging or self.challenge):
            self._last_good = origin.source, origin.settings
        self.param.update(
            settings=origin.settings,
            result=result,
            origin=origin,
            solving=False,
            partial=None,
            error="",
            advice="",
            verdicts=dict(result.known_verdicts),
            unchecked="",
            trail=[*self.trail, merit_of(result)][-_LONGEST_TRAIL:],
        )
        self._ask_for_verdicts()
        by_hand = isinstance(result.settings.alpha1, float) and result.settings.method_used.proven
        small = result.domain.node_count(result.parameters["h"]) < 12_000
        if by_hand and small and self.policy.advises and self.is_judged and not self._is_passing:
            advising = self._advise(self.context(session=self.session))
            self._lane.submit(
                advising, lambda text: self.param.update(advice=text), lambda _: None, delay=0.5
            )

    @param.depends("lesson", "challenge", "is_judged", watch=True)
    def _ask_for_verdicts(self) -> None:
        """Has the result judged once the controls rest, except in a lesson or a challenge."""

        def judge(result: Result) -> Work:
            yield dict((yield from result.judging()))

        self._verdict_lane.cancel()
        if self.current and self.is_judged and not (self.verdicts or self.lesson or self.challenge):
            self._verdict_lane.submit(
                judge(self.result),
                lambda verdicts: self.param.update(verdicts=verdicts),
                lambda why: self.param.update(unchecked=why),
                self.policy.study_seconds,
                self.policy.rest_seconds,
                when_idle=True,
            )

    def _advise(self, context: Context) -> Work:
        """Yields a warning if a weight that was set by hand is far from the automatic one."""
        for number in (1, 2):
            name = f"alpha{number}"
            chosen = (yield from automatic(context, number)).parameters[name]
            # The automatic α2 is the less certain, so it gets more room.
            if verdict := judge_weight(number, context.result.parameters[name], chosen, number**4):
                yield verdict
                return

    def reopen(self, result: Result, source: Source | None = None) -> None:
        """Shows a finished run as it is. The next change recovers anew from its source."""
        source = source or source_of(result)
        self._lane.cancel()
        with param.parameterized.batch_call_watchers(self):
            self.param.update(challenge=None, lesson=None)
            self._want(source, result.settings)
            self._show(self.wanted, result)

    def pin(self) -> None:
        """Keeps the result for comparison, under the settings that differ from the defaults."""
        if self.current:
            label = self.origin.differences or "the defaults"
            kept = [each for each in self.pinned.items() if each[0] != label]
            self.pinned = dict([*kept[1 - MOST_PINNED :], (label, self.result)])

    def go_to_step(self, lesson: Lesson, number: int) -> None:
        """Sets the source, the settings and the view of that step of the lesson, counted from 0."""
        step = lesson.steps[number]
        with param.parameterized.batch_call_watchers(self):
            self.param.update(seeds=USUAL_SEEDS, attempt=None)
            self.param.update(lesson=lesson, lesson_step=number, challenge=None, tour=None)
            self.load(step.source, step.settings)
            self.param.update(view=step.view, answers=dict(step.asked))

    def start_tour(self) -> None:
        """Opens the first example if need be, and shows the tour's first stop."""
        with param.parameterized.batch_call_watchers(self):
            if self.lesson or self.challenge or self.source != OPENING_EXAMPLE:
                self.open(OPENING_EXAMPLE)
            self.param.update(tour=0, view="recovery")

    def start_challenge(self, name: str, options: Mapping[str, Any] | None = None) -> None:
        """Opens a challenge as bare measurements, so that no view or export can show its truth."""
        challenge = make_challenge(name)
        plan = make_plan(challenge.problem, challenge.start, self.store)
        tuned = {
            k: v
            for k, v in (options or {}).items()
            if k in CHOSEN_PARAMETERS and isinstance(v, float)
        }
        with param.parameterized.batch_call_watchers(self):
            self.param.update(challenge=challenge, lesson=None, view="recovery", result=None)
            self.load(plan.data.survey, challenge.start.changed(noise=None, seed=None, **tuned))

    def reveal(self) -> None:
        """Hands in the challenge with the present settings, and shows its truth."""
        attempt = Attempt.of(self.challenge, vars(self.settings))
        with param.parameterized.batch_call_watchers(self):
            self.param.update(challenge=None, view="recovery")
            self.load(attempt.challenge.problem, attempt.settings)
            self.mark(attempt)

    def mark(self, attempt: Attempt) -> None:
        """Seeks the best weights in the background, and then gives the attempt its score."""

        def work() -> Work:
            yield (yield from silently(score(attempt, self.new_session())))

        def show(marked: Attempt) -> None:
            if self.attempt is attempt:  # else the card has been closed
                self.param.update(attempt=marked, pinned=marked.rivals)

        def fail(message: str) -> None:
            self.param.update(error=message, attempt=None)

        self.attempt = attempt
        self._score_lane.submit(work(), show, fail, self.policy.study_seconds)
