"""The widgets with which a topic asks. Their answers live in the state, and so in the address."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from explorer.app.kit import Kit
from explorer.app.sliders import Slider
from explorer.app.state import State
from explorer.topics.base import Choice, Knob, Question


class Questions:
    def __init__(self, state: State, kit: Kit) -> None:
        self._state = state
        self._kit = kit
        self.asked: Mapping[str, Question] = {}
        self._shows: dict[str, Callable[[str], None]] = {}
        self.layout = kit.row("ce-bar ce-questions")
        self.layout.visible = False

    def show(self, questions: Mapping[str, Question]) -> None:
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

    def _widget(self, key: str, question: Question) -> Any:
        kit = self._kit
        answer = partial(self._answer, key)
        if isinstance(question, Knob):
            scale = "fine" if question.is_logarithmic else "linear"
            step = (question.ends[1] - question.ends[0]) / 400
            slider = Slider(
                kit, question.label, scale, question.ends, lambda v: answer(f"{v:.5g}"), step
            )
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
