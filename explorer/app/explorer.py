"""What `explore` returns: the settings as Param parameters, with their result and its plots."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import panel as pn
from param import ClassSelector, Parameter, Selector
from param.parameterized import Parameters, batch_call_watchers, discard_events, edit_constant

from explorer.app.host import Host
from explorer.app.live import LivePlot, SettingWidget
from explorer.app.mailbox import Mailbox
from explorer.app.origin import changed_options
from explorer.app.screen import Screen
from explorer.app.state import OPENING_EXAMPLE, TabState
from explorer.paper.pair import for_users, from_users
from explorer.pipeline.examples import EXAMPLES, find_example
from explorer.pipeline.parameters import Integer, Real
from explorer.pipeline.plan import Source, problem_of, settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.settings import EXTENSIBLE, Options, all_options, check_name, for_method
from explorer.plots.interactive import keep_offline
from explorer.support.errors import InputError
from explorer.support.panel_internals import Noticed
from explorer.support.process import one_blas_thread
from explorer.support.typed import without_none
from explorer.survey.survey import Survey

pn.Param.mapping |= {Real: SettingWidget, Integer: SettingWidget}


def _checked(name: str, value: Any) -> Any:
    """Returns a value as that parameter holds it, or refuses the name or the value."""
    options = all_options()
    check_name(name, ("example", "source", *options, "result", "name"))
    if name == "example" and value is not None:
        return find_example(str(value)).problem.name
    if name == "source":
        problem_of(from_users(value))
    if name in options:
        is_empty = isinstance(value, str) and not value.strip()  # as a cleared text box is
        return None if is_empty else options[name].parse(value)
    return value


class _AllOrNone(Parameters):
    """Param's own `update` would keep the values before a bad one, and tell nobody of them."""

    def update(self_, arg: Any = (), /, **values: Any) -> Any:
        given = dict(arg, **values)
        self_.self.declare_own_code()  # type: ignore[union-attr]
        return super().update({name: _checked(name, value) for name, value in given.items()})


class _Namespace:
    """Gives each explorer that `update` under its attribute `param`."""

    def __get__(self, explorer: Any, owner: Any) -> Any:
        if explorer is None:
            return super(Options, owner).param  # type: ignore[misc]
        return _AllOrNone(owner, self=explorer)


class Explorer(Options, pn.viewable.Viewer):
    """The app as a Param object. Shown in a notebook or in a Panel layout, it is the whole page.

    It has a parameter for each setting of `recover`. Setting one moves its widget and begins a
    recovery in the background, and a move of a widget sets its parameter.
    """

    example = Selector(
        default=OPENING_EXAMPLE,
        objects=[*EXAMPLES],
        allow_None=True,
        doc="The name of the example that is open. It is None for a source of your own.",
    )
    source = Parameter(
        OPENING_EXAMPLE,
        precedence=-1,
        doc="An example's name, a Problem, Measurements or a Survey. Settings that were chosen "
        "stay when it changes, and the others become those of the new source.",
    )
    result = ClassSelector(
        class_=Result,
        constant=True,
        instantiate=False,
        precedence=-1,
        doc="The result for the present parameters, or else None. Its watchers hear of each new "
        "result, and of None only if a recovery fails.",
    )
    param = _Namespace()

    def __init__(self, state: TabState, mailbox: Mailbox, given: Mapping[str, Any]) -> None:
        super().__init__()
        self._state = state
        self._mailbox = mailbox
        self._given = {*given}  # the settings that code has named, even if they equal a default
        self._scene = state.scene
        self._echoes: dict[str, Any] = {}  # changes that come from the state, and must not go back
        self._told: object = None  # the last result or failure of which watchers have heard
        self._page: Any = None
        self._plots: list[LivePlot] = []
        self._inputs = set[str]()
        self.declare_own_code()
        state.param.watch(self._mirror, ["source", "settings", "solving", "result"], precedence=2)
        self._mirror()

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            value = _checked(name, value)
        if name != "name" and not name.startswith("_"):
            self.declare_own_code()
        super().__setattr__(name, value)

    def declare_own_code(self) -> None:
        """Offers the methods and penalties that users have added so far, with their parameters."""
        for name, registry in EXTENSIBLE.items():
            if [*self.param[name].objects] != [None, *registry]:
                self.param[name].objects = [None, *registry]
        options = all_options()
        for name in options.keys() - {*self.param}:
            self.param.add_parameter(name, options[name])
        if new := {"example", "source", *options} - self._inputs:
            # One watcher must have them all, so that an update is one solve.
            if self._inputs:
                self.param.unwatch(self._watcher)
            self._inputs |= new
            self._watcher: Any = self.param.watch(self._take, [*self._inputs], onlychanged=False)

    def __repr__(self) -> str:
        return f"Explorer({self._state.wanted.caption})"

    def wait(self) -> Result:
        """Returns the result for the present parameters, once it is there.

        It raises what `recover` would if there is none.
        """
        state = self._state
        self._mailbox.run_until(self._is_at_rest)
        if not state.current:
            raise state.failure or InputError(state.error)
        return state.result

    def view(self, name: str, *options: Any) -> pn.Column:
        """Returns one live plot as a Panel object, which is dimmed while it is out of date.

        Args:
            name: "D", "sigma", "errors", "positivity", or a topic's name, such as "iterates".
            options: HoloViews options that restyle it, such as `hv.opts.Image(cmap="magma")`.
        """
        self._mailbox.act(lambda: self._plots.append(LivePlot(self._state, name, options)))
        self._mailbox.run_until(self._is_at_rest)
        return self._plots[-1].layout

    def __panel__(self) -> Any:
        if self._page is None:
            screen = Screen(self._state)
            attach = self._mailbox.attach
            self._page = Noticed(screen, on_render=attach, margin=0, sizing_mode="stretch_width")
            self._mailbox.page = self._page
            self._state.is_judged = True
        return self._page

    def _is_at_rest(self) -> bool:
        is_solving = self._state.solving or bool(self._state.pace.values)
        return not (is_solving or any(each.is_awaited for each in self._plots))

    def _take(self, *events: Any) -> None:
        """Hands the parameters that code has set to the state, for one solve."""
        echoes = self._echoes
        self._echoes = {}
        values = {each.name: each.new for each in events if each.name not in echoes}
        if values:
            self._mailbox.act(partial(self._load, values))

    def _load(self, values: dict[str, Any]) -> None:
        """Loads what `recover` would make of these values, beside those that were chosen before."""
        state = self._state
        example = values.pop("example", None)
        source = from_users(values.pop("source", example or state.source))
        is_new = source != state.source
        chosen = vars(state.settings) | state.pace.values
        if is_new:
            kept = self._given | changed_options(state.source, state.settings).keys()
            chosen = {name: chosen.get(name) for name in kept}
        elif values.get("window") == 0 and "method" not in self._given:
            chosen["method"] = None  # snapshots bring the one that takes them
        method = values.get("method", chosen.get("method"))
        settings = settings_for(source, for_method(method, chosen) | values)
        self._given = self._given - values.keys() | without_none(values).keys()
        self._scene = state.scene + is_new
        with batch_call_watchers(state):
            if is_new:
                state.param.update(lesson=None, challenge=None)
            if is_new or settings != state.settings or state.pace.values:
                state.load(source, settings)
        self._mirror()

    def _mirror(self, *_: Any) -> None:
        """Makes the parameters show the state, and then tells of a new result or a failure."""
        state = self._state
        self.declare_own_code()
        if state.scene != self._scene:  # the page has opened another source, which begins afresh
            self._scene = state.scene
            self._given = set()
        with discard_events(self), edit_constant(self):
            self.result = state.result if state.current else None
        if differences := self._differences():
            self._echoes = differences
            self.param.update(differences)
        outcome = None if state.solving else self.result or state.failure
        if outcome is not None and outcome is not self._told:
            self._told = outcome
            self.param.trigger("result")

    def _differences(self) -> dict[str, Any]:
        """Returns the state's value for each parameter that means something else."""
        state = self._state
        source = state.source
        is_example = isinstance(source, str)
        # A drop-down list would replace a None that is not among its options.
        if (names := [None] * (not is_example) + [*EXAMPLES]) != [*self.param.example.objects]:
            self.param.example.objects = names
        values: dict[str, Any] = {"example": source if is_example else None}
        if from_users(self.source) != source:
            values["source"] = for_users(source) if isinstance(source, Survey) else source
        values |= dict.fromkeys(self._inputs - {"example", "source"}) | vars(state.settings)
        return {name: value for name, value in values.items() if value != getattr(self, name)}


def explorer_for(source: Source | None, options: dict[str, Any]) -> Explorer:
    """Solves for the source, and returns an explorer that already has the result."""
    source = OPENING_EXAMPLE if source is None else source
    settings = settings_for(source, options)
    one_blas_thread()
    mailbox = Mailbox()
    state = TabState(Host(mailbox.deliver))
    state.is_judged = False  # until the page is shown, since only that shows verdicts
    if mailbox.is_served:
        pn.extension("filedropper")
        pn.state.on_session_destroyed(lambda _: state.close())
    else:
        pn.extension("filedropper", inline=True)
        keep_offline()
    state.solve_now(source, settings)
    return Explorer(state, mailbox, without_none(options))
