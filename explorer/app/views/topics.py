"""A page of related topics: one is chosen, it asks its questions, and its plots fill in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from explorer.app.figures import PlotGrid
from explorer.app.inquiry import Inquiry
from explorer.app.kit import Kit, Slider, heading, paragraph
from explorer.app.state import IN_A_CHALLENGE, SEEDS, TabState
from explorer.app.teaching.lessons import headline_for
from explorer.app.transfer import Errands
from explorer.app.views.base import OF_THE_PLOTS, Player, View
from explorer.export.pages import table
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.problem import Problem
from explorer.pipeline.result import Result
from explorer.plots.spec import Chart, Plot
from explorer.plots.static import typeset
from explorer.plots.topics import TOPICS
from explorer.plots.topics.base import (
    Choice,
    Frame,
    Knob,
    Move,
    Pick,
    Question,
    needs_pair,
)
from explorer.readers.typed import value_of
from explorer.support.errors import InputError
from explorer.support.formatting import counted

_OUT_OF_DATE = "Out of date: this study is of earlier settings. Run it again."


def functionals(result: Result) -> str:
    """Returns HTML with the typeset functionals that the method minimised, and their weights."""
    settings = result.settings
    parts = []
    by_windows = not result.observed.steady and result.survey is None
    in_time = "In time, each f stands for f − ∂u/∂t." * by_windows
    for functional in settings.method_used.functionals:
        text = "\n".join(functional.lines)
        weights = []
        for k, unknown in functional.penalized.items():
            penalty = settings.penalty_for(f"alpha{k}").latex.format(
                alpha=rf"\alpha_{k}", m=unknown
            )
            alpha = result.parameters.get(f"alpha{k}")  # a constant has no penalty
            text = text.replace(f" + <{k}>", "" if alpha is None else f" + {penalty}")
            weights += [] if alpha is None else [f"α{k} = {alpha:.2g}"]
        remark = f"{', '.join(weights)}. " * bool(weights) + in_time
        parts += [heading(functional.title), paragraph(remark, "help")]
        parts += map(typeset, text.splitlines())
    return "".join(parts)


class Questions:
    """A row with a widget for each question that a topic asks. The state keeps the answers."""

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._kit = kit
        self.asked: Mapping[str, Question] = {}
        self._shows: dict[str, Callable[[str], None]] = {}
        self.layout = kit.row("ce-bar ce-questions")
        self.layout.visible = False

    def show(self, questions: Mapping[str, Question]) -> None:
        """Shows these questions with their answers. Their widgets stay as long as they do."""
        if questions != self.asked:
            self.asked = questions
            self._shows = {}
            self.layout.objects = [self._widget(key, each) for key, each in questions.items()]
            self.layout.visible = bool(questions)
        with self._kit.showing():
            for key, show in self._shows.items():
                show(self._state.answers.get(key, ""))

    def _answer(self, key: str, text: str) -> None:
        self._state.answers = self._state.answers | {key: text}

    def _typed(self, key: str, knob: Knob, text: str) -> None:
        """Takes a number that is typed beside a slider as it is, also beyond the slider's ends."""
        value = value_of(text)
        if value is None or knob.takes(str(value)):
            self._answer(key, "" if value is None else str(value))
        else:
            wanted = "a positive number" if knob.is_logarithmic else "a number"
            self._state.notice = f"{knob.label} is {text[:40]!r}. Give {wanted}, with no unit."

    def _widget(self, key: str, question: Question) -> Any:
        """Returns a slider, a drop-down list or a text box, as the question's type says."""
        kit = self._kit
        answer = partial(self._answer, key)
        if isinstance(question, Knob):
            scale = "fine" if question.is_logarithmic else "linear"
            step = (question.ends[1] - question.ends[0]) / 400
            label = question.label
            ends = question.ends
            typed = partial(self._typed, key, question)
            slider = Slider(kit, label, scale, ends, lambda at: answer(f"{at:.5g}"), step, typed)
            self._shows[key] = lambda text: slider.show(question.read(text))
            return slider.layout
        if isinstance(question, Choice):
            select = kit.select(question.label, dict(question.options), False)
            values = [*question.options.values()]
            self._shows[key] = lambda e: select.param.update(value=e if e in values else values[0])
            return kit.watch(select, answer)
        box = kit.text_input(question.label, "", question.placeholder)
        box.css_classes = ["ce-grow"]
        self._shows[key] = lambda text: box.param.update(value=text)
        return kit.watch(box, answer)


class TopicsView(View):
    """Shows one of the topics with these `names`; or, without any, that of a lesson's step.

    A topic computes its frames in the background. Most follow every new result. A study is too slow
    for that, and is marked as out of date until it is run again.
    """

    watched = (
        *OF_THE_PLOTS,
        "view",
        "pinned",
        "lesson",
        "lesson_step",
        "challenge",
        "seeds",
        "answers",
        "experiment",
    )

    def __init__(self, state: TabState, kit: Kit, names: tuple[str, ...]) -> None:
        super().__init__(state, kit)
        self._names = names
        self._topic = ""
        self._scene = state.scene
        self._step = state.step
        self._choice = kit.select("Topic", [""], False, hidden=True, visible=bool(names))
        kit.watch(self._choice, lambda name: state.param.update(view=name))
        seeds = {counted(n, "seed"): n for n in SEEDS}
        self._seeds = kit.select("Seeds", seeds, False, hidden=True)
        kit.watch(self._seeds, lambda count: state.param.update(seeds=count))
        self._inquiry = Inquiry(state, state.side_lane, state.side_session, self._draw)
        self._run = kit.button("Run again", self._start)
        self._cancel = kit.button("Cancel", self._stop)
        self._pin = kit.button("Pin this result", self._pin_result)
        self._offer = kit.button("", self._make_it_apply, primary=True)
        self._next = kit.button("", self._take_offer, primary=True)
        self._download = kit.button("Download the table", self._send_table)
        self._errands: Errands | None = None  # made for the first table
        self._player = Player(state, kit, self._draw)
        self._undo = kit.button("Undo", self._take_back)
        self._earlier_answers: list[dict[str, str]] = []
        self._progress = kit.html("", "ce-fit", stretch=False)
        self._words = kit.html("", "topic-remarks")
        self._findings = kit.html("", "topic-words")
        self._grid = PlotGrid(state, kit, lambda number, _, path: self._clicked(number, *path[-1]))
        self._typeset = kit.html("", "ce-card ce-fit")
        self._questions = Questions(state, kit)
        buttons: tuple[Any, ...] = self._run, self._cancel, self._progress, self._pin, self._offer
        buttons += self._next, self._undo, self._download
        self._bar = kit.row("ce-bar", self._choice, self._seeds, *buttons, self._player.layout)
        top = kit.card("ce-fit", self._bar, self._words, self._findings, self._questions.layout)
        self.layout = kit.column("ce-fill ce-stack", top, self._typeset, self._grid.pane)

    def refresh(self) -> None:
        """Has the topic's work follow the state, and draws."""
        state = self.state
        name = state.view
        if (name, state.scene) != (self._topic, self._scene):
            self._earlier_answers.clear()
        self._topic = name
        self._scene = state.scene
        topic = TOPICS[name]
        result = state.result
        offered = [each for each in self._names if not state.challenge or each in IN_A_CHALLENGE]
        with self.kit.showing():
            titles = {TOPICS[each].title: each for each in offered or [name]}
            self._choice.param.update(options=titles, value=name)
            self._seeds.value = state.seeds
        if not self._names and self._step is not state.step:
            self._step = state.step
            self._inquiry.forget()
        self._questions.show(
            topic.questions(result) if result and not topic.obstacle(result) else {}
        )
        self._inquiry.follow(name, is_patient=bool(self._names))
        is_typeset = name == "functionals" and result is not None
        self._typeset.param.update(
            object=functionals(result) if is_typeset else "", visible=is_typeset
        )
        self.kit.stamp(self._typeset, state.origin_of() if is_typeset else None)
        self._draw()

    @property
    def _changes_method(self) -> bool:
        """Whether another method is all that the topic needs."""
        method = TOPICS[self._topic].method
        result = self.state.result
        fits = method == "joint" or not needs_pair(result)
        fits = fits and self._topic not in self.state.repertoire.closed_topics
        return method not in (None, result.settings.method) and fits

    def _make_it_apply(self) -> None:
        """Changes the method if that is enough, and else opens an example that suits the topic."""
        topic = TOPICS[self._topic]
        if self._changes_method:
            self.state.change(method=topic.method)
        else:
            self.state.open(topic.example, method=topic.method)

    def leave(self) -> None:
        self._player.stop()
        self._inquiry.pause()

    def _start(self) -> None:
        self._inquiry.start(self._topic)
        self._draw_controls()

    def _stop(self) -> None:
        self._inquiry.cancel()
        self._draw_controls()

    def _pin_result(self) -> None:
        self.state.pin()
        self.state.view = "pinned"

    @property
    def _shown(self) -> Frame:
        """The frame as it is drawn: with its marks, at the film's place, and as a lesson asks."""
        frame = self._inquiry.frame or Frame([])
        step = self.state.step
        if frame.marking is not None and not self._inquiry.is_stale:
            frame = replace(frame, plots=frame.marking(self.state.result))
        if frame.film is not None:
            frame = replace(frame, plots=frame.film.plots(self._player.position))
        return step.shown(frame) if step and not self._names else frame

    def _clicked(self, number: int, x: float | None, y: float | None) -> None:
        """Passes a click to the frame, or takes the settings of the nearest run of a study."""
        frame = self._shown
        if x is None or y is None or number >= len(frame.plots):
            return
        if frame.on_click is not None and frame.is_pointed_at:
            pointed: Any = frame.on_click(frame.plots[number], x, y)
            self.state.answers = self.state.answers | pointed
        elif frame.on_click is not None:
            self._move(partial(frame.on_click, frame.plots[number], x, y))
        elif (picks := frame.picks.get(number)) and not self._inquiry.is_stale:
            self.state.load(self.state.source, _nearest(picks, frame.plots[number], x, y).settings)

    def _take_offer(self) -> None:
        if (offer := self._shown.offer) is not None:
            self._move(offer.move)

    def _move(self, move: Callable[[], Move]) -> None:
        """Makes a move that the frame offers: new answers, or another source or settings.

        The frame must be up to date, since one of an earlier result would undo what came since.
        """
        state = self.state
        try:
            if self._inquiry.is_stale:
                return
            if isinstance(wanted := move(), Mapping):
                self._earlier_answers.append(state.answers)
                state.answers = state.answers | dict(wanted)
            elif isinstance(source := wanted[0], Problem):
                state.edit(source, wanted[1])
            else:
                state.load(*wanted, is_edit=True)
        except InputError as error:
            state.error = str(error)

    def _take_back(self) -> None:
        """Undoes the last move, on the answers if the topic asks questions, else on the problem."""
        if self._questions.asked and self._earlier_answers:
            self.state.answers = self._earlier_answers.pop()
        else:
            self.state.undo()

    def _send_table(self) -> None:
        content = self._shown.table
        if self._errands is not None and content and (origin := self._inquiry.origin):
            self._errands.download(origin.file_name(".csv"), lambda: content)

    def _draw(self) -> None:
        film = self._inquiry.frame and self._inquiry.frame.film
        self._player.load(
            film, *((film.label, film.count, film.first, film.counts_from) if film else ())
        )
        frame = self._shown
        if frame.table and self._errands is None:
            self._errands = Errands(self.state, self.kit)
            self._bar.append(self._errands.layout)
        takes_all = frame.on_click is not None and not any(each.takes for each in frame.plots)
        plots = [
            replace(each, takes="taps") if takes_all or number in frame.picks else each
            for number, each in enumerate(frame.plots)
        ]
        self._grid.show(plots, frame.columns, self._inquiry.origin)
        self._draw_controls()

    def _draw_controls(self) -> None:
        """Shows the buttons and the words that suit the topic and how far its work is."""
        state = self.state
        name = self._topic
        topic = TOPICS[name]
        inquiry = self._inquiry
        shown = self._shown
        is_blocked = state.current and bool(topic.obstacle(state.result))
        is_study = topic.on_demand and bool(self._names) and not is_blocked
        is_running = inquiry.is_running
        self._seeds.visible = is_study and topic.seeded
        self._run.param.update(visible=is_study and not is_running, disabled=not state.current)
        self._cancel.visible = is_study and is_running
        percent = f"Working … {100 * inquiry.done:.0f} %"
        self._progress.object = paragraph(percent * (is_running and bool(self._names)), "help")
        self._pin.visible = name in ("methods", "pinned") and bool(self._names)
        self._offer.visible = is_blocked and state.challenge is None
        if is_blocked:
            opens = f"Open {EXAMPLES[topic.example].title}"
            self._offer.label = f"Use the {topic.method} method" if self._changes_method else opens
        offer = shown.offer
        label = offer.label if offer else ""
        self._next.param.update(label=label, visible=bool(offer), disabled=inquiry.is_stale)
        can_undo = self._earlier_answers if self._questions.asked else state.can_undo
        self._undo.visible = bool(can_undo and (shown.on_click or inquiry.frame is None))
        is_whole = shown.done == 1 and not inquiry.is_stale
        self._download.param.update(
            visible=bool(shown.table and self._names), disabled=not is_whole
        )
        self._bar.visible = bool(self._names or shown.film or is_blocked or offer)
        self._write(shown, is_study and state.current and not is_running)

    def _write(self, shown: Frame, waits_for_a_run: bool) -> None:
        """Writes what is said of the topic, and below it what the frame has found."""
        state = self.state
        inquiry = self._inquiry
        is_outdated = waits_for_a_run and inquiry.frame is not None and inquiry.is_stale
        remarks = paragraph(_OUT_OF_DATE if is_outdated else inquiry.remark, "note" * is_outdated)
        if self._names or state.step is None:
            remarks = paragraph(TOPICS[self._topic].explanation, "help") + remarks
            findings = paragraph(shown.text) + _table(shown)
        elif state.result is None or inquiry.frame is None:
            findings = paragraph("" if state.has_failed or remarks else "Solving …", "headline")
        elif inquiry.is_stale:  # a headline mixes the frame with the result
            findings = self._findings.object
        else:
            write = headline_for(state.step.headline, state.result)
            findings = paragraph(write(state.result, inquiry.frame), "headline")
            findings += paragraph(state.step.missing_from(inquiry.frame), "note")
        self._words.param.update(object=remarks, visible=bool(remarks))
        self._findings.param.update(object=findings, visible=bool(findings))
        self.kit.stamp(self._findings, inquiry.origin)


def _table(frame: Frame) -> str:
    """Returns the frame's rows as an HTML table, of which the first is the header."""
    markup = table(frame.rows[0], frame.rows[1:]) if frame.rows else ""
    return markup and f'<div class="scroll constants" tabindex="0">{markup}</div>'


def _nearest(picks: Sequence[Pick], plot: Plot, x: float, y: float) -> Pick:
    """Returns the pick that looks nearest to (x, y) on the screen."""
    places = np.array([(x, y), *((pick.x, pick.y) for pick in picks)], float)
    if isinstance(plot, Chart):
        places = np.log(np.maximum(places, 1e-300))
    offsets = (places[1:] - places[0]) / np.maximum(np.ptp(places[1:], axis=0), 0.1)
    return picks[int(np.linalg.norm(offsets, axis=1).argmin())]
