"""The side panel: one control per setting, each with its line of explanation."""

from collections.abc import Callable, Collection
from functools import partial
from math import ceil, floor, log10
from typing import Any

import panel as pn

from explorer.app.kit import Kit, Slider, paragraph
from explorer.app.sources import BRUSH, HAND
from explorer.app.state import TabState
from explorer.app.views.gallery import picture_of
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.parameters import Boolean, Real, Selector
from explorer.pipeline.plan import (
    DEFAULT_NOISE,
    Source,
    has_snapshots,
    rule_for,
    ruled_parameters,
    true_order,
)
from explorer.pipeline.result import fitted_pair
from explorer.pipeline.settings import OPTIONS, Settings, all_options
from explorer.readers.typed import value_of
from explorer.support.formatting import counted, percent
from explorer.support.typed import without_none
from explorer.tikhonov.classical_rules import RULES_FOR_ALPHA
from explorer.tikhonov.method import CHOSEN_PARAMETERS

_CHALLENGE = (1e-13, 1e-2)
_DECADES = 5
_FINEST_CELLS = {1: 400, 2: 160, 3: 24}
_LABELS = {
    "alpha1": "α1 smooths D",
    "alpha2": "α2 smooths σ",
    "h": "Mesh size h",
    "H": "Mesh size H",
    "tau": "Time step τ",
}
_WORDS = {
    "l2": "L²",
    "h1": "H¹",
    "tv": "total variation",
    "cg": "conjugate gradients",
    "gauss-newton": "Gauss-Newton",
}
_RULES = {
    "the sliders or a rule in δ": "",
    "the evidence (automatic)": "auto",
    "the discrepancy principle": "discrepancy",
    "cross-validation (GCV)": "gcv",
    "the L-curve's corner": "l-curve",
}
_WATCHED = ("source", "settings", "result", "solving", "challenge", "lesson", "lesson_step")


def weight_ends(source: Source, settings: Settings, name: str, first: float) -> tuple[float, float]:
    """Returns the ends of the slider for a regularisation parameter α.

    With a rule in δ, they hold the rule's values for every noise. Otherwise α has the user's units,
    and they are centred on the `first` value that was used.
    """
    rule = rule_for(source, settings)
    if rule is not None and name in ruled_parameters(source, settings):
        low, high = (
            log10(rule.at(noise, 1)[name]) for noise in (1e-5, OPTIONS["noise"].softbounds[1])
        )
        return 10.0 ** min(floor(low), -12), 10.0 ** max(ceil(high), -2)
    return 10.0 ** (round(log10(first)) - _DECADES), 10.0 ** (round(log10(first)) + _DECADES)


class Controls:
    """The widgets of the side panel, which `parts` lists in order.

    Each control sits in a row under the name of its setting. The further settings are built only
    when they are first unfolded.
    """

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._kit = kit
        self._rows: dict[str, Any] = {}
        self._sliders: dict[str, Slider] = {}
        self._choices: dict[str, tuple[Any, Callable[[], Any]]] = {}
        self._weight_family: Any = None
        self._example = kit.pictured(
            "", partial(state.param.update, view="examples"), is_small=True
        )
        self._summary = kit.html()
        self._follow_help = kit.html()
        follow = self._checkbox("follow", "Follow δ", self._follow, lambda: state.follows)
        automatic = self._checkbox("auto", "Automatic α", self._automatic, self._is_automatic)
        flattest = self._checkbox(
            "step_two",
            "σ from the flattest state",
            lambda on: self._set("step_two", "state" if on else "difference"),
            lambda: state.settings.step_two == "state",
        )
        take = partial(state.param.update, view="recovery")
        self._tools = {
            tool: kit.button(label, partial(take, tool=tool), stretch=True)
            for tool, label in ((BRUSH, "Paint the truth"), (HAND, "Move sensors"))
        }
        self._more = kit.column("ce-contents")
        self._unfolded: Collection[str] = ()
        self._rows["more"] = pn.widgets.Toggle(label="More settings", **kit.styled("ce-fit"))
        kit.watch(self._rows["more"], lambda _: self._refresh())
        ticks = kit.row("ce-pair ce-ticks", follow, self._row("auto", automatic, ""))
        self.parts = [
            self._row("example", self._example, self._summary),
            self._row("tools", kit.pair(*self._tools.values()), ""),
            self._select("method", is_explained=False),
            self._row("step_two", flattest, "Fits σ where errors in D matter least."),
            self._control("noise"),
            self._row("follow", ticks, self._follow_help),
            *map(self._control, CHOSEN_PARAMETERS),
            self._rows["more"],
            self._more,
        ]
        self._first_rows = set(self._rows)
        for row in self.parts[5:-1]:
            row.styles = {"order": "2"}  # so that featured ones come before them
        state.keep_up(self._refresh, *_WATCHED)

    def _row(self, name: str, widget: Any, explanation: Any = None) -> Any:
        """Puts a widget in a named row, above an explanation or else the setting's hint."""
        explanation = all_options()[name].hint if explanation is None else explanation
        if isinstance(explanation, str):
            explanation = self._kit.help(explanation) if explanation else None
        parts = [widget] if explanation is None else [widget, explanation]
        self._rows[name] = self._kit.column(f"ce-fit control-{name}", *parts)
        return self._rows[name]

    def _control(self, name: str) -> Any:
        """Returns the row of a setting, with the widget that its parameter calls for."""
        option = OPTIONS[name]
        if getattr(option, "softbounds", None):
            return self._slider(name)
        if isinstance(option, Boolean):
            read = partial(self._setting, name)
            return self._row(
                name, self._checkbox(name, option.label, partial(self._set, name), read)
            )
        if isinstance(option, Selector) or name == "order":
            return self._select(name)
        return self._row(name, self._text(name, option.label))

    def _slider(self, name: str) -> Any:
        """Returns the row of a setting's slider, whose box takes any value of the setting."""
        option: Real = OPTIONS[name]
        label = _LABELS.get(name, option.label)
        act = partial(self._state.pace.slide, name)

        def typed(text: str) -> None:
            self._state.change(**{name: value_of(text)})

        ends: Any = option.softbounds
        slider = Slider(self._kit, label, option.scale, ends, act, option.step or 1, typed)
        self._sliders[name] = slider
        return self._row(name, slider.layout, "" if name in (*_LABELS, "noise") else None)

    def _setting(self, name: str) -> Any:
        return getattr(self._state.settings, name)

    def _set(self, name: str, value: Any) -> None:
        if value != getattr(self._state.settings, name, None):
            self._state.change(**{name: value})

    def _choice(
        self, name: str, widget: Any, action: Callable[[Any], None], read: Callable[[], Any]
    ) -> Any:
        """Wires a widget both ways: `action` gets the user's values, and `read` the state's."""

        def act(value: Any) -> None:
            action(value)
            with self._kit.showing():  # a refused value does not stay in its box
                widget.value = read()

        self._choices[name] = widget, read
        return self._kit.watch(widget, act)

    def _checkbox(
        self, name: str, label: str, action: Callable[[bool], None], read: Callable[[], bool]
    ) -> Any:
        # Unlike a lone checkbox, a group has a real label, which can be clicked and read aloud.
        box = pn.widgets.CheckBoxGroup(options=[label], **self._kit.styled("ce-fit", False))
        return self._choice(name, box, lambda on: action(bool(on)), lambda: [label] * read())

    def _select(self, name: str, is_explained: bool = True) -> Any:
        """Returns the row of a drop-down list."""
        option = OPTIONS[name]
        values: Any = option.kind.choices or range(option.bounds[0], option.bounds[1] + 1)
        options = {option.unset: ""} if option.unset else {}
        options |= {_WORDS.get(each, str(each)): each for each in values}
        widget = self._kit.select(option.label, options)
        widget.css_classes = ["ce-inline-label"] * (not is_explained)
        self._choice(
            name,
            widget,
            lambda value: self._set(name, value or None),
            lambda: getattr(self._state.settings, name) or "",
        )
        return self._row(name, widget, None if is_explained else "")

    def _text(self, name: str, label: str) -> Any:
        """Returns a text box for a setting."""
        return self._choice(
            name,
            self._kit.text_input(label, placeholder=all_options()[name].unset),
            lambda text: self._set(name, text.strip() or None),
            lambda: str(without_none(vars(self._state.settings)).get(name, "")),
        )

    def _follow(self, on: bool) -> None:
        """Lets a rule or the data choose all weights and meshes, or fixes them where they are."""
        state = self._state
        if on:
            state.change(**dict.fromkeys(CHOSEN_PARAMETERS))
        else:
            automatic = [
                k for k in CHOSEN_PARAMETERS if isinstance(getattr(state.settings, k), str)
            ]
            unset = state.settings.changed(**dict.fromkeys(automatic))
            state.load(state.source, unset.changed(**state.followers_fixed(unset)))

    def _is_automatic(self) -> bool:
        """Says whether the data choose both weights."""
        settings = self._state.settings
        ruled = ruled_parameters(self._state.source, settings)
        return all(
            getattr(settings, name) in (("auto",) if name in ruled else ("auto", None))
            for name in ("alpha1", "alpha2")
        )

    def _automatic(self, on: bool) -> None:
        """Lets the data choose both weights, or fixes them where they are."""
        used = self._state.result.parameters if self._state.result else {}
        self._state.change(**{k: "auto" if on else used.get(k) for k in ("alpha1", "alpha2")})

    def _unfold(self) -> None:
        """Decides which further settings are on show, and builds them if none is there yet."""
        step = self._state.step
        chosen = step.controls if step else None
        shown = self._rows["more"].value
        if chosen is not None:
            shown = any(name not in self._first_rows for name in chosen)
        featured = [] if chosen is not None else self._features()
        if (shown or featured) and self._rows.keys() == self._first_rows:
            self._build_advanced()
        for name in (name for name in featured if name not in self._rows):  # of a user's method
            self._row(name, self._text(name, name))
        further = [name for name in self._rows if name not in self._first_rows]
        if len(self._more) != len(further):
            self._more.objects = [self._rows[name] for name in further]
        # A row that moved to another column would no longer follow its value.
        for name in further:
            self._rows[name].styles = {"order": "1" if name in featured else "3"}
        self._unfolded = {*self._first_rows, *(further if shown else featured)}

    def _features(self) -> list[str]:
        """Returns the further settings that these data are about, which show without unfolding."""
        state = self._state
        reads_sigma = getattr(state.problem or state.source, "observed", "u") != "u"
        snapshots = has_snapshots(state.source, state.settings)
        wanted = {"T1": snapshots, "window": snapshots, "region": state.settings.region}
        wanted |= {
            "D_boundary": state.settings.D_boundary,
            "memory_order": state.problem and true_order(state.problem),
        }
        wanted |= {
            "inverse_crime": state.settings.inverse_crime,
            "choice": state.settings.classical_rules,
        }
        wanted |= dict.fromkeys(("exact", "formula"), reads_sigma)
        wanted |= dict.fromkeys(state.settings.method_used.options, True)
        return [name for name, is_wanted in wanted.items() if is_wanted]

    def _choice_of_alpha(self) -> None:
        """Builds the list of the rules by which the data can choose both weights."""
        state = self._state
        widget = self._kit.select("α1 and α2 are chosen by", _RULES)
        self._choice(
            "choice",
            widget,
            lambda rule: state.change(alpha1=rule or None, alpha2=rule or None),
            lambda: state.settings.alpha1 if state.settings.alpha1 in RULES_FOR_ALPHA else "",
        )
        self._row("choice", widget, "The last three are the textbook's, and each can fail.")

    def _build_advanced(self) -> None:
        """Builds the rows behind "More settings", which are all that have none yet."""
        exact = self._checkbox(
            "exact",
            "σ known on the boundary",
            lambda on: self._set("sigma_boundary", "exact" if on else None),
            lambda: self._state.settings.sigma_boundary == "exact",
        )
        formula = self._text("sigma_boundary", "σ on the boundary")
        self._control("seed")
        self._choice_of_alpha()
        self._row("exact", exact, "Gives the method the true σ there.")
        self._row("formula", formula, "A number or a formula, if you know it.")
        for name in OPTIONS:
            if name not in self._rows and name not in self._choices:
                self._control(name)

    def _refresh(self) -> None:
        """Makes every control show its setting, or else the value that the last solve used."""
        state = self._state
        self._unfold()
        with self._kit.showing():
            self._describe_source()
            for widget, read in self._choices.values():
                widget.value = read()
        known = state.result if state.current else None
        used = dict(known.parameters) if known else {}
        if state.problem is not None:
            used |= {name: getattr(state.problem, name) for name in ("T1", "T2", "window")}
            used |= {"noise": DEFAULT_NOISE, "memory_order": true_order(state.problem)}
        settings = state.settings
        penalties = settings.penalty, settings.penalty_sigma
        family = state.scene, settings.method, settings.step_two, penalties, settings.window
        for name, slider in self._sliders.items():
            value = state.pace.values.get(name, getattr(state.settings, name))
            value = used.get(name) if isinstance(value, str | None) else value
            slider.show(value, self._ends(name, value) if family != self._weight_family else None)
        if known is not None:
            self._weight_family = family
        repertoire = state.repertoire
        for tool, button in self._tools.items():
            button.visible = tool in repertoire.tools
        applying = self._those_that_apply(repertoire.idle_controls)
        for name, row in self._rows.items():
            row.visible = name in self._unfolded and name in applying

    def _describe_source(self) -> None:
        """Updates the source's picture and summary, and says who sets the weights."""
        state = self._state
        example = EXAMPLES.get(state.source) if isinstance(state.source, str) else None
        if not (state.is_dragging or state.challenge):
            title = example.title if example else f"Yours: {state.source.name[:40]}"
            self._example.param.update(label=title, styles={"--picture": picture_of(state.source)})
        summary = example.summary if example else self._own_summary()
        same_data = not any(getattr(state.settings, k) for k in ("points", "T1", "T2", "region"))
        same_data &= state.settings.window is None
        if example and example.paper and same_data:
            errors = example.paper.errors.get(state.settings.noise, ())
            summary += f" The paper's errors: {' and '.join(map(percent, errors))}." * bool(errors)
        self._summary.object = paragraph(summary, "help")
        hint = "You set these:"
        if state.follows:
            has_rule = rule_for(state.source, state.settings) is not None
            hint = "Rules set these from the noise δ:" if has_rule else "The data set these:"
            if has_rule and "alpha2" not in state.settings.method_used.ruled:
                hint = "Rules set all but α2 from the noise δ:"
        if rules := state.settings.rules:
            own = ", ".join(f"{OPTIONS[name].label} = {rule}" for name, rule in rules.items())
            hint = f"Your rules: {own.replace('noise', 'δ')}."
        self._follow_help.object = paragraph(hint, "help")

    def _own_summary(self) -> str:
        state = self._state
        if state.problem is not None:
            return "A problem of your own."
        noise = state.result.parameters.get("noise_estimate") if state.current else None
        count = counted(len(state.source.points), "point")
        return f"{count}." if noise is None else f"{count}, with about {percent(noise)} of noise."

    def _ends(self, name: str, value: float | None) -> tuple[float, float] | None:
        """Returns the ends of that slider for this source, or None to leave them as they are."""
        state = self._state
        if name in ("h", "H"):
            domain = state.domain
            return 1 / 4, domain.finest_h(_FINEST_CELLS[domain.dimension], state.policy.mesh_nodes)
        if name == "tau" and state.current and not state.steady and state.result.survey is None:
            times = fitted_pair(state.result).first.times
            assert times is not None
            return times[-1] - times[-2], max(times[-1] - times[0], 2 * (times[-1] - times[-2]))
        if name == "T1" and (problem := state.problem) is not None:
            window = problem.window if state.settings.window is None else state.settings.window
            return window or 0.003, max(3, 2 * window)
        if name.startswith("alpha") and value is not None:
            return (
                _CHALLENGE
                if state.challenge
                else weight_ends(state.source, state.settings, name, value)
            )
        return None

    def _those_that_apply(self, idle: set[str]) -> set[str]:
        """Returns the rows that a challenge or a lesson allows, or else all that have an effect."""
        state = self._state
        if state.challenge is not None:
            return {"alpha1", "alpha2", "h", "H"}
        if state.step is not None and (chosen := state.step.controls) is not None:
            return {*chosen, *["follow"] * ("auto" in chosen)}
        method = state.settings.method_used
        of_others = all_options().keys() - OPTIONS.keys() - method.options.keys()
        names = self._rows.keys() - idle - {*method.ignores} - of_others
        if not method.ruled:
            names -= {"choice", "inverse_crime"}
        if state.problem is not None and state.settings.sigma_boundary in (None, "exact"):
            names.discard("formula")  # the tick for the true σ stands in for it
        return names
