"""A draft as JSON that names its files, and as an archive that holds them too."""

import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from hashlib import sha256
from typing import Any

from explorer.app.form.draft import Form, SurveyDraft
from explorer.app.form.experiment import ExperimentDraft, logged_columns
from explorer.app.form.kinds import KINDS, PUMPING
from explorer.app.form.well_tests import DRAWDOWNS, HEADS, with_levels_times
from explorer.fem.bases import CONSTANT
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.survey.experiment import MEASURED

VERSION = 2  # in which a well test starts at rest, and a column must say whether it holds
FORM = "form.json"
_DAMAGED = "This form is damaged. Drop its tables alone, and fill it in again."


def key_of_file(file: Upload) -> str:
    """Returns the key under which a file's content is stored, which is made from its hash."""
    digest = vars(file).get("key")  # every keystroke asks for it
    if digest is None:
        digest = vars(file)["key"] = f"file:{sha256(file.content).hexdigest()[:24]}"
    return str(digest)


def snapshot_of(draft: SurveyDraft) -> bytes:
    """Returns all that was typed, as JSON that names each file by its key."""
    forms = {
        name: {
            "keys": form.keys,
            "chose_c": form.chose_c,
            "experiments": [each.stored() for each in form.experiments + form.shelved],
            "kind": form.kind,
            "outline": form.outline,
            "filled": form.filled,
            "last_fit": form.last_fit,
        }
        for name, form in draft.forms.items()
    }
    stored = {
        "version": VERSION,
        "files": {each.name: key_of_file(each) for each in draft.uploads},
        "survey_file": draft.file.name if draft.file else "",
        "shown": draft.shown,
        "forms": forms,
    }
    return json.dumps(stored, default=str, ensure_ascii=False, indent=1).encode()


def _parsed(snapshot: bytes) -> dict[str, Any]:
    """Reads a snapshot's JSON, and refuses a damaged one or one of a newer version."""
    try:
        stored = json.loads(snapshot)
        version = stored["version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(_DAMAGED) from None
    if version not in (1, VERSION):
        raise InputError(f"This form has version {version!r:.20}. Open it with a newer release.")
    return stored


def file_keys(snapshot: bytes) -> list[str]:
    """Returns the keys of the files that a snapshot names; none if it is damaged."""
    with suppress(InputError, KeyError, AttributeError):
        return [str(each) for each in _parsed(snapshot)["files"].values()]
    return []


def _from_version_1(form: dict[str, Any], is_of_a_file: bool) -> None:
    """States what went without saying in version 1, so that each box keeps its meaning."""
    form.setdefault("kind", "")
    form["outline"] = ""
    for each in form["experiments"]:
        is_pumping = each.setdefault("kind", "") == PUMPING
        each["direction"] = HEADS if is_pumping else ""
        if is_pumping:
            each["entry"].setdefault("initial", MEASURED)
        if is_pumping and isinstance(factor := each["entry"].get("factor"), float) and factor:
            each["entry"] = with_levels_times(each["entry"], 1 / factor)
            if factor == -1:
                each["direction"] = DRAWDOWNS
                del each["entry"]["factor"]
        for logged in () if is_of_a_file else logged_columns(each["entry"]).values():
            logged.setdefault("hold", False)


def _add_the_defaults(form: dict[str, Any]) -> None:
    """Says what the kinds have filled in, for a form that does not record it."""
    kind = KINDS.get(form["kind"])
    guesses = {name: CONSTANT for name in ("D", "sigma") if name in form["keys"]}
    form["filled"] = deepcopy(kind.keys) if kind else guesses
    for each in form["experiments"]:
        each["filled"] = deepcopy(KINDS[each["kind"]].entry) if each["kind"] in KINDS else {}


def _last_fit(stored: Any) -> dict[str, Any]:
    """Reads the note of a form's last fit, and raises if that is damaged."""
    parts = {"stated": dict, "typed": dict, "taken": dict, "earlier": list}
    return {name: convert(stored[name]) for name, convert in parts.items()} if stored else {}


def restored(snapshot: bytes, files: Mapping[str, bytes]) -> SurveyDraft:
    """Rebuilds a draft from its snapshot, and from the contents of its files by their keys.

    What was typed for a missing file waits for that file.
    """
    stored = _parsed(snapshot)
    draft = SurveyDraft()
    try:
        for name, form in stored["forms"].items():
            if stored["version"] == 1:
                _from_version_1(form, is_of_a_file=bool(name))
            if "filled" not in form:
                _add_the_defaults(form)
            draft.forms[name] = Form(
                keys=dict(form["keys"]),
                shelved=[*map(ExperimentDraft.from_stored, form["experiments"])],
                chose_c=bool(form["chose_c"]),
                kind=str(form["kind"]),
                outline=str(form["outline"]),
                filled=dict(form["filled"]),
                last_fit=_last_fit(form.get("last_fit")),
            )
        draft.shown = int(stored["shown"])
        uploads = [Upload(name, files[k]) for name, k in stored["files"].items() if k in files]
        draft.take(uploads, stored["survey_file"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(_DAMAGED) from None
    return draft


def archive_of(files: Mapping[str, bytes]) -> bytes:
    """Returns a zip archive of these contents, by their names."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def packed(draft: SurveyDraft) -> bytes:
    """Returns the archive that "Download the form as it is" gives: the snapshot and its files."""
    files = {f"files/{each.name}": each.content for each in draft.uploads}
    return archive_of({FORM: snapshot_of(draft), **files})


def members_of(file: Upload) -> list[str]:
    """Returns the names in a zip archive, or an empty list for any other file."""
    with suppress(zipfile.BadZipFile, OSError, ValueError):
        return zipfile.ZipFile(io.BytesIO(file.content)).namelist()
    return []


def unpacked(file: Upload, most_bytes: int) -> SurveyDraft:
    """Opens what `packed` has written, unless it would grow to more than `most_bytes`."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(file.content))
        if sum(each.file_size for each in archive.infolist()) > most_bytes:
            raise InputError(
                f"{file.name} holds over {most_bytes / 1e6:g} MB. Thin out its tables."
            )
        snapshot = archive.read(FORM)
        names = _parsed(snapshot)["files"]
        files = {key: archive.read(f"files/{name}") for name, key in names.items()}
    except InputError:
        raise
    except Exception as error:  # damage shows as any of a dozen errors
        raise InputError(_DAMAGED) from error
    return restored(snapshot, files)
