"""Own measurements: one place to drop files, above the form that describes them."""

from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

from explorer.app.form.draft import SurveyDraft
from explorer.app.form.following import agrees_with, follow_the_survey
from explorer.app.form.form import DraftEditor
from explorer.app.form.kinds import KINDS
from explorer.app.form.snapshot import FORM, members_of, snapshot_of, unpacked
from explorer.app.form.typed import distinct_labels
from explorer.app.host import EXAMPLE_STORE
from explorer.app.kit import Kit, heading, paragraph, set_class
from explorer.app.state import TabState
from explorer.app.transfer import SURVEY, Errands
from explorer.app.views.base import View
from explorer.export.formats import export_readings, obstacle
from explorer.paper.reading import template_csv
from explorer.pipeline.plan import make_plan, settings_for
from explorer.readers.surveys import survey_to_toml
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.survey.survey import Survey

_MOST_FILES = 100
_MOST_LISTED = 12
_TEMPLATES = {
    f"The pair, {'steady' if steady else 'in time'}, {dimension}-D": (dimension, steady)
    for steady in (True, False)
    for dimension in (2, 1, 3)
}
_ANY = "a logger's table, a file per sensor, a camera's frames, or the paper's pair"
_KEPT = "Each further table is another experiment. All stays {}."
_REPLACES = (
    "{} would replace the files and entries that are here. Download them first to keep them."
)
_DIFFERS = (
    "The survey that is open differs from this form. A fit from here takes what the form shows."
)
_HOW_TO_EDIT = " To go on from the open one instead, press “Edit the survey that is open”."

Change = Callable[[SurveyDraft], SurveyDraft | None]  # it may give another draft


class DataView(View):
    """Step 1 of "Your data": the kind of experiment and the files, above the rest of the form.

    Reading files takes time, so each change of the files waits in a queue and is applied in the
    background. A survey file is fitted at once if all that it names is there.
    """

    watched = ("view", "inbox", "source", "dark", "large")

    def __init__(self, state: TabState, kit: Kit) -> None:
        super().__init__(state, kit)
        self._errands = Errands(state, kit)
        self._samples = Errands(state, kit)
        self.form = DraftEditor(state, kit)
        self._kind = kit.select("Kind of template", _TEMPLATES, False, hidden=True)
        rod = partial(self._sample, "sample-rod.toml", "heated-rod")
        pair = partial(self._sample, "sample.csv", "elliptic-2d", points=2000, noise=2e-4)
        self._edit = kit.button("Edit the survey that is open", self._edit_the_source)
        self._edit.visible = False
        self._difference = kit.html()
        self._difference.visible = False
        self._comparing = state.new_lane()
        self._dropped_form: tuple[str, SurveyDraft] | None = None  # that waits for an answer
        self._question = kit.html("", "ce-grow")
        replace = kit.button("Replace my form", partial(self._answer, True))
        keep = kit.button("Keep my form", partial(self._answer, False), primary=True)
        self._asking = kit.column("ce-fit", kit.row("ce-bar", self._question, replace, keep))
        self._asking.visible = False
        self._files = kit.row("ce-bar ce-files")
        self._removers: dict[str, Any] = {}  # by the files' names
        self._unlisted = kit.html()
        self._form_choice = kit.watch(kit.select("Form for", {}, False), self._choose_form)
        set_class(self._form_choice, "ce-inline-label", True)
        self._clear_all = kit.button("Clear all from this browser", self._clear)
        self._invitation = kit.html()
        self._kinds = {
            name: kit.pictured(each.title, partial(self._choose_kind, name), each.picture)
            for name, each in KINDS.items()
        }
        top = kit.card(
            "ce-fit",
            kit.row(
                "ce-bar",
                kit.html(heading("1. Say what you measured, and drop your files"), "ce-grow"),
                self._edit,
                kit.button("Try a sample", rod, primary=True),
                kit.button("Try the paper's pair", pair),
                self._kind,
                kit.button("Download template", self._template),
            ),
            self._difference,
            kit.column("ce-gallery ce-kinds", *self._kinds.values()),
            self._invitation,
            self._errands.dropper("drop-data", SURVEY),
            self._asking,
            self._files,
            self._errands.layout,
            self._samples.layout,
        )
        self.layout = kit.column("ce-fill ce-stack", top, self.form.layout)
        self._changes = deque[tuple[Change, bool]]()
        self._is_busy = True  # at first with what the browser has kept
        state.keeper.fetch_draft(self._restore)

    def refresh(self) -> None:
        if files := self.state.take_inbox(SURVEY):
            self._add(files)
        if not self._is_busy:
            self._follow_the_source()
        self.form.refresh()

    def _follow_the_source(self) -> None:
        """Makes the form agree with the survey that is open, or else says that it does not."""
        state = self.state
        draft = self.form.draft
        survey = state.source
        self._comparing.cancel()
        if not (isinstance(survey, Survey) and draft.experiments):
            self._show_whether_it_agrees(True)
            return
        own = state.belongings.sources
        name = next((name for name, each in own.items() if each is survey), "")
        before = snapshot_of(draft)
        is_its_fit = follow_the_survey(draft, survey, name)
        if snapshot_of(draft) != before:
            draft.follow()
            self.form.show(draft)
            state.keeper.keep_draft(draft)
        if is_its_fit:
            self._show_whether_it_agrees(True)
        else:
            compare = partial(agrees_with, draft, survey)
            self._comparing.run(
                compare, self._show_whether_it_agrees, lambda _: self._show_whether_it_agrees(False)
            )

    def _show_whether_it_agrees(self, agrees: bool) -> None:
        """Says if the open survey differs from the form, and offers to edit it as its file."""
        source = self.state.source
        can_edit = isinstance(source, Survey) and not obstacle(".toml", source)
        self._edit.visible = can_edit and not (agrees and source in self.state.keeper.files_of)
        words = "" if agrees else _DIFFERS + _HOW_TO_EDIT * can_edit
        self._difference.param.update(object=paragraph(words, "note"), visible=not agrees)

    # Changes of the files, one after the other

    def _restore(self, read: Callable[[], SurveyDraft]) -> None:
        """Starts from the draft that the browser has kept, ahead of any change that is waiting."""
        self._changes.appendleft((lambda _: read(), False))
        self._go_on()

    def _change(self, change: Change, may_fit: bool = False) -> None:
        self._changes.append((change, may_fit))
        if not self._is_busy:
            self._go_on()

    def _go_on(self) -> None:
        """Applies the waiting changes in the background, and then shows the draft."""

        def apply() -> tuple[SurveyDraft, list[str], bool]:
            draft = self.form.draft
            faults = []
            fits = False
            while self._changes:
                change, may_fit = self._changes.popleft()
                fits |= may_fit
                try:
                    draft = change(draft) or draft
                except InputError as error:
                    faults.append(str(error))
            return draft, faults, fits

        def show(outcome: tuple[SurveyDraft, list[str], bool]) -> None:
            draft, faults, fits = outcome
            self._is_busy = False
            # A new box would lose what is being typed, and a new button a click.
            if draft is not self.form.draft or snapshot_of(draft) != before:
                self.form.show(draft)
            self._list_files()
            self._ask()
            self._errands.say(" ".join([*faults, *draft.faults][:3]), bad=True)
            if not draft.is_empty:
                self.state.keeper.keep_draft(draft)
            self._follow_the_source()
            if self._changes:
                self._go_on()
            elif fits and draft.file and not draft.faults:  # all that it names is there
                self.form.fit()

        def fail(why: str) -> None:
            show((self.form.draft, [why], False))

        before = snapshot_of(self.form.draft)
        self._is_busy = True
        self._comparing.cancel()
        self._errands.run(apply, show, fail)

    def _add(self, files: list[Upload]) -> None:
        """Adds dropped files to the draft. A downloaded form among them may replace it."""
        limit = self.state.policy.upload_bytes

        def add(draft: SurveyDraft) -> None:
            names = {each.name for each in files}
            every = [*(each for each in draft.uploads if each.name not in names), *files]
            if len(every) > _MOST_FILES or sum(len(each.content) for each in every) > limit:
                raise InputError(
                    f"{files[-1].name} is over this server's limit of {limit / 1e6:g} MB and "
                    f"{_MOST_FILES} files in all. Thin it out, or remove others."
                )
            draft.add(files)

        def open_form(file: Upload, draft: SurveyDraft) -> SurveyDraft:
            dropped = unpacked(file, 2 * limit)
            if draft.is_empty:
                return dropped
            self._dropped_form = file.name, dropped
            return draft

        forms = [each for each in files if FORM in members_of(each)]
        files = [each for each in files if each not in forms]
        for each in forms:
            self._change(partial(open_form, each))
        if files:
            self._change(add, may_fit=True)

    def _ask(self) -> None:
        """Shows the question about a dropped form, while one is waiting."""
        self._asking.visible = self._dropped_form is not None
        if self._dropped_form is not None:
            self._question.object = paragraph(_REPLACES.format(self._dropped_form[0][:60]), "note")

    def _answer(self, replaces: bool) -> None:
        waiting = self._dropped_form
        self._dropped_form = None
        self._ask()
        if replaces and waiting is not None:
            self._change(lambda _: waiting[1])

    def _remover(self, name: str, label: str) -> Any:
        """Returns the button that removes a file. It is kept, since a click may be on its way."""
        remove = partial(self._change, partial(SurveyDraft.remove, name=name))
        button = self._removers.get(name) or self.kit.button("", remove)
        button.label = f"Remove {label}"
        return button

    def _list_files(self) -> None:
        """Shows a button to remove each file, and what the chosen kind of experiment needs."""
        draft = self.form.draft
        names = [each.name for each in draft.uploads]
        listed = [*zip(names, distinct_labels(names, 32), strict=True)][-_MOST_LISTED:]
        self._removers = {name: self._remover(name, label) for name, label in listed}
        parts = [*self._removers.values()]
        if len(names) > _MOST_LISTED:
            self._unlisted.object = paragraph(f"and {len(names) - _MOST_LISTED} more", "help")
            parts.append(self._unlisted)
        forms = {name: name for name in names if name.lower().endswith(".toml")}
        forms = ({"the tables": ""} if len(forms) < len(names) or not draft.file else {}) | forms
        if len(forms) > 1:
            chosen = draft.file.name if draft.file else ""
            with self.kit.showing():
                self._form_choice.param.update(options=forms, value=chosen)
            parts.append(self._form_choice)
        if names or draft.form.shelved:
            parts.append(self._clear_all)
        if parts != self._files.objects:
            self._files.objects = parts
        kind = draft.forms[""].kind
        wanted = KINDS[kind].wanted if kind in KINDS else _ANY
        advice = KINDS[kind].advice if kind in KINDS else ""
        kept = _KEPT.format(self.state.host.vault.lasting)
        text = advice if names else f"Drop {wanted}. {kept}"
        self._invitation.param.update(object=paragraph(text), visible=bool(text))
        for name, button in self._kinds.items():
            button.color = "primary" if name == kind else "default"
            set_class(button, "ce-current", bool(names))

    def _choose_kind(self, name: str) -> None:
        self._change(lambda draft: draft.choose_kind(name))

    def _choose_form(self, name: str) -> None:
        self._change(lambda draft: draft.take(draft.uploads, name))

    def _clear(self) -> None:
        self.state.forget_own()
        self._dropped_form = None
        self._change(lambda _: SurveyDraft())

    # Files that we make

    def _template(self) -> None:
        self._samples.download("template.csv", lambda: template_csv(*self._kind.value).encode())

    def _sample(self, name: str, example: str, **options: float) -> None:
        """Simulates an example's readings, and adds them as if they had been dropped."""

        def simulate() -> Upload:
            plan = make_plan(example, settings_for(example, options), EXAMPLE_STORE)
            return Upload(name, export_readings(plan.data.survey, name))

        self._samples.run(simulate, lambda file: self._add([file]))

    def _edit_the_source(self) -> None:
        """Adds the open survey to the draft, as a survey file that replaces no other."""
        survey = self.state.source

        def add(draft: SurveyDraft) -> None:
            stem = survey.name[:40].removesuffix(".toml")
            names = (f"{stem} ({k}).toml" if k > 1 else f"{stem}.toml" for k in count(1))
            taken = {*draft.forms, *(each.name for each in draft.uploads)}
            name = next(each for each in names if each not in taken)
            draft.add([Upload(name, survey_to_toml(survey).encode())])

        self._change(add)
