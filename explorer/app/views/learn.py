"""The list of lessons, and the way into a challenge."""

from collections.abc import Sequence
from functools import partial

from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import TabState
from explorer.app.teaching.lessons import TRACKS, Lesson, built_in_lessons, load_lesson
from explorer.app.transfer import LEARN, Errands
from explorer.app.views.base import View
from explorer.app.views.gallery import picture_of
from explorer.support.errors import InputError

_ABOUT = dict(
    zip(
        TRACKS,
        (
            "The textbook's ideas, as one class of 90 minutes. Each step sets the controls.",
            "Cen and Zhou's two steps, and what they leave open.",
            "Rods, wells and boreholes, with the joint fit.",
        ),
        strict=True,
    )
)


class LearnView(View):
    """A button for each lesson, the choice of a challenge, and a drop zone for an own lesson."""

    watched = ("inbox",)

    def __init__(self, state: TabState, kit: Kit) -> None:
        super().__init__(state, kit)
        self._errands = Errands(state, kit)
        lessons = state.host.lessons
        tracks = {
            **TRACKS,
            "From your lecturer": [k for k in lessons if k not in built_in_lessons()],
        }

        def tiles(names: Sequence[str]) -> object:
            buttons = []
            for number, lesson in enumerate((lessons[name] for name in names), start=1):
                begin = partial(state.go_to_step, lesson, 0)
                label, picture = f"{number}. {lesson.title}", picture_of(lesson.steps[0].source)
                buttons.append(kit.pictured(label, begin, picture, is_small=True))
            return kit.column("ce-tiles", *buttons)

        self._dimension = kit.select("Dimension", {"1-D": "1d", "2-D": "2d"}, False, hidden=True)
        self._number = kit.text_input("Its number", "1")
        self._number.param.update(sizing_mode=None, width=90)
        self._number.css_classes = ["challenge-number", "ce-unlabelled"]
        start = kit.button("Start the challenge", self._challenge, primary=True)
        titles: dict[str, str] = {}
        for name, lesson in lessons.items():
            titles[f"{lesson.title} ({name})" if lesson.title in titles else lesson.title] = name
        self._copied = kit.select("Lesson to copy", titles, hidden=True)

        def card(title: str, text: str, *parts: object) -> object:
            return kit.card("", kit.html(heading(title) + paragraph(text, "help")), *parts)

        self.layout = kit.column(
            "ce-fit ce-stack",
            *(
                card(title, _ABOUT.get(title, ""), tiles(own))
                for title, own in tracks.items()
                if own
            ),
            card(
                "Challenge",
                "The truth is hidden: tune the weights from the data alone, then reveal it. Each "
                "number is another problem, and the page's address gives everyone the same one.",
                kit.row("ce-bar", self._dimension, self._number, start),
            ),
            card(
                "Your own lesson",
                "Copy a lesson, edit it in any text editor, and drop it here.",
                kit.pair(self._copied, kit.button("Download a copy", self._copy)),
                self._errands.dropper("drop-lesson", LEARN),
            ),
            self._errands.layout,
        )

    def _challenge(self) -> None:
        try:
            self.state.start_challenge(f"{self._dimension.value}-{self._number.value.strip()}")
        except InputError as error:
            self._errands.say(str(error), bad=True)

    def _copy(self) -> None:
        name = self._copied.value
        self._errands.download(f"{name}.toml", lambda: self.state.host.lessons[name].content)

    def refresh(self) -> None:
        for file in self.state.take_inbox(LEARN)[-1:]:
            self._errands.run(partial(load_lesson, file), self._begin)

    def _begin(self, lesson: Lesson) -> None:
        self.state.belongings.adopt_lesson(lesson)
        self.state.go_to_step(lesson, 0)
