"""What a visitor has brought is put in the vault, and comes back from there after a reload."""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from explorer.app.form.draft import SurveyDraft
from explorer.app.form.procedures import survey_of
from explorer.app.form.snapshot import file_keys, key_of_file, restored, snapshot_of
from explorer.app.host import Host
from explorer.app.teaching.lessons import Lesson, load_lesson
from explorer.export.formats import obstacle
from explorer.export.runs import load_run
from explorer.pipeline.problem import Problem, load_problem, problem_to_toml
from explorer.pipeline.result import Result
from explorer.pipeline.store import Store
from explorer.readers.surveys import load_survey, survey_to_toml
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.survey.survey import Survey

Own = Problem | Survey | Lesson
_DRAFT = "draft"  # browser_store.js knows this key, and keeps one such record for each tab


class Keeper:
    """Writes a tab's draft, problems, surveys and lessons to the vault, and reads them back.

    The record of each is its kind, a line break, and the file that holds it.
    """

    def __init__(self, host: Host) -> None:
        self.vault = host.vault
        self._host = host
        self._lanes = [host.lane()]  # the first for reading
        self._stored_files = set[str]()
        self._pinned = set[str]()
        self._last_draft = b""
        self._records = WeakKeyDictionary[Own, bytes]()
        self.files_of = WeakKeyDictionary[Survey, list[Upload]]()  # that it was made from

    def close(self) -> None:
        for lane in self._lanes:
            lane.cancel()

    def clear(self) -> None:
        """Empties the vault."""
        self.close()
        self._stored_files.clear()
        self._pinned.clear()
        self._last_draft = b""
        self.vault.clear()

    # The form

    def _snapshot(self, draft: SurveyDraft) -> bytes:
        """Returns the draft's snapshot, after storing those of its files that are new."""
        files = {key_of_file(file): file for file in draft.uploads}
        if files.keys() != self._pinned:
            self._pinned = set(files)
            self.vault.pin([_DRAFT, *files])
        for key, file in files.items():
            if key not in self._stored_files:
                self.vault.put(key, file.content)
        self._stored_files = set(files)  # the others may have to make room
        return snapshot_of(draft)

    def keep_draft(self, draft: SurveyDraft) -> None:
        """Stores the draft, if it has changed."""
        if (snapshot := self._snapshot(draft)) != self._last_draft:
            self._last_draft = snapshot
            self.vault.put(_DRAFT, snapshot)

    def fetch_draft(self, then: Callable[[Callable[[], SurveyDraft]], None]) -> None:
        """Hands `then` a function that reads the stored draft, since that takes time."""

        def found(records: dict[str, bytes]) -> None:
            if _DRAFT in records:
                self._last_draft = records[_DRAFT]  # so that a reload does not make it the latest
                self._with_files(records[_DRAFT], then)
            else:
                then(SurveyDraft)

        self.vault.fetch([_DRAFT], found)

    def _with_files(self, snapshot: bytes, then: Callable[[Any], None]) -> None:
        def found(files: dict[str, bytes]) -> None:
            self._stored_files |= files.keys()
            then(partial(restored, snapshot, files))

        self.vault.fetch(file_keys(snapshot), found)

    # Problems, surveys and lessons

    def made_in_the_form(self, survey: Survey, draft: SurveyDraft) -> None:
        """Notes that the survey is to be kept as its form, with the files that were dropped."""
        self._records[survey] = b"form\n" + self._snapshot(draft)
        self.files_of[survey] = list(draft.uploads)

    def read_from_a_run(self, source: Problem | Survey, file: Upload) -> None:
        """Notes that measured data are to be kept as the saved run that they came from."""
        if isinstance(source, Survey):
            self._records[source] = b"run\n" + file.content

    def keep(self, name: str, own: Own) -> None:
        """Writes its record in the background, and puts that in the vault under the name."""
        self._lanes = [self._lanes[0], *self._lanes[1:][-8:], self._host.lane()]
        store = partial(self.vault.put, f"own:{name}")
        self._lanes[-1].run(
            lambda: self._records.get(own) or _record_of(own), store, lambda _: None
        )

    def fetch(self, name: str, then: Callable[[Own | None], None]) -> None:
        """Hands `then` what was kept under that name, or None if it is gone or damaged."""

        def read(make: Callable[[], Own]) -> None:
            self._lanes[0].run(make, then, lambda why: then(None))

        def from_the_form(make: Callable[[], SurveyDraft]) -> Survey:
            draft = make()
            survey = survey_of(draft)
            self.files_of[survey] = list(draft.uploads)
            return survey

        def found(records: dict[str, bytes]) -> None:
            kind, _, content = records.get(f"own:{name}", b"").partition(b"\n")
            if kind == b"form":
                self._with_files(content, lambda make: read(partial(from_the_form, make)))
            else:
                read(partial(self._read, kind, content))

        self.vault.fetch([f"own:{name}"], found)

    def open_run(self, file: Upload, store: Store | None = None) -> Result:
        """Opens a saved run, within this server's caps."""
        policy = self._host.policy
        return load_run(file, store or Store(on_disk=False), policy.check, 8 * policy.upload_bytes)

    def _read(self, kind: bytes, content: bytes) -> Own:
        """Reads the file of a record of that kind."""
        readers: dict[bytes, Callable[[Upload], Own]] = {
            b"problem": load_problem,
            b"survey": load_survey,
            b"lesson": load_lesson,
            b"run": lambda file: self.open_run(file).observed,
        }
        if kind not in readers:
            raise InputError("This browser does not hold it.")
        return readers[kind](Upload("kept.toml", content))


def _record_of(own: Own) -> bytes:
    """Returns the record of a lesson, a problem or a survey, which holds it as its own file."""
    if isinstance(own, Lesson):
        return b"lesson\n" + own.content
    if isinstance(own, Problem):
        return b"problem\n" + problem_to_toml(own).encode()
    if why := obstacle(".toml", own):  # then only the form or a saved run can hold it
        raise InputError(why)
    return b"survey\n" + survey_to_toml(own).encode()
