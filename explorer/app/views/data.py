"""Own measurements: one place to drop files, above the form that describes them."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from explorer.app.form.draft import SurveyDraft
from explorer.app.form.form import DraftEditor
from explorer.app.form.kinds import KINDS
from explorer.app.form.snapshot import FORM, members_of, unpacked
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
        self._files = kit.row("ce-bar ce-files")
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
            kit.column("ce-gallery ce-kinds", *self._kinds.values()),
            self._invitation,
            self._errands.dropper("drop-data", SURVEY),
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
        source = self.state.source
        is_foreign = isinstance(source, Survey) and source not in self.state.keeper.files_of
        self._edit.visible = is_foreign and not obstacle(
            ".toml", source
        )  # it is edited as its file
        self.form.refresh()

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
            self.form.show(draft)
            self._list_files()
            self._errands.say(" ".join([*faults, *draft.faults][:3]), bad=True)
            if draft.uploads or draft.form.shelved or draft.form.kind:
                self.state.keeper.keep_draft(draft)
            if self._changes:
                self._go_on()
            elif fits and draft.file and not draft.faults:  # all that it names is there
                self.form.fit()

        def fail(why: str) -> None:
            show((self.form.draft, [why], False))

        self._is_busy = True
        self._errands.run(apply, show, fail)

    def _add(self, files: list[Upload]) -> None:
        """Adds dropped files to the draft. A downloaded form among them replaces it."""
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

        if form := next((each for each in files if FORM in members_of(each)), None):
            self._change(lambda _: unpacked(form, 2 * limit))
        else:
            self._change(add, may_fit=True)

    def _list_files(self) -> None:
        """Shows a button to remove each file, and what the chosen kind of experiment needs."""
        kit = self.kit
        draft = self.form.draft
        names = [each.name for each in draft.uploads]
        parts: list[Any] = []
        for name, label in [*zip(names, distinct_labels(names, 32), strict=True)][-_MOST_LISTED:]:
            remove = partial(self._change, partial(SurveyDraft.remove, name=name))
            parts.append(kit.button(f"Remove {label}", remove))
        if len(names) > _MOST_LISTED:
            parts.append(kit.help(f"and {len(names) - _MOST_LISTED} more"))
        forms = {name: name for name in names if name.lower().endswith(".toml")}
        forms = ({"the tables": ""} if len(forms) < len(names) or not draft.file else {}) | forms
        if len(forms) > 1:
            chosen = draft.file.name if draft.file else ""
            select = kit.select("Form for", forms, False, value=chosen)
            select.css_classes = [*select.css_classes, "ce-inline-label"]
            parts.append(kit.watch(select, self._choose_form))
        if names or draft.form.shelved:
            parts.append(kit.button("Clear all from this browser", self._clear))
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
        """Adds the open survey to the draft, as a survey file."""
        survey = self.state.source

        def add(draft: SurveyDraft) -> None:
            name = f"{survey.name[:40].removesuffix('.toml')}.toml"
            draft.add([Upload(name, survey_to_toml(survey).encode())])

        self._change(add)
