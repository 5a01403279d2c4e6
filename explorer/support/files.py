"""Reads and writes files with clear errors, with no half-written result and no input lost.

Whatever a reader returns has the files that it was read from as its attribute `inputs`, which
`dataclasses.replace` keeps. No writer replaces one of them.
"""

import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from explorer.support import limits
from explorer.support.errors import InputError
from explorer.support.records import parts_of

Arguments = ParamSpec("Arguments")
Thing = TypeVar("Thing")


@dataclass(frozen=True)
class Input:
    """A file that was read, known by its content and, where it has one, by its path."""

    digest: str  # SHA-256
    path: str = ""  # absolute; a saved run keeps none, since it may go to other people


Inputs = frozenset[Input]

_RECORDS: ContextVar[tuple[set[Input], ...]] = ContextVar("records", default=())


@contextmanager
def recording() -> Iterator[set[Input]]:
    """Collects the files that are read meanwhile. Until it ends, none of them can be written."""
    record: set[Input] = set()
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


def note(inputs: Iterable[Input]) -> None:
    """Adds these files to every `recording` that is under way."""
    for each in inputs:
        for record in _RECORDS.get():
            record.add(each)


def note_file(path: Path, content: bytes) -> None:
    """Notes a file that has just been read."""
    if path.is_file():  # writing to a pipe loses nothing
        note([Input(hashlib.sha256(content).hexdigest(), os.path.realpath(path))])


def noting_inputs(read: Callable[Arguments, Thing]) -> Callable[Arguments, Thing]:
    """Gives what `read` makes its `inputs`: the files that it opened, and its arguments' own."""

    @wraps(read)
    def recorded(*given: Arguments.args, **named: Arguments.kwargs) -> Thing:
        with recording() as opened:
            thing = read(*given, **named)
        return made_from(thing, inputs_of(given, named) | opened)

    return recorded


def made_from(new: Thing, inputs: Inputs) -> Thing:
    """Gives a new thing its `inputs`. It is changed in place, so nothing else may hold it yet."""
    vars(new)["inputs"] = inputs
    return new


def inputs_of(*things: Any) -> Inputs:
    """Collects the inputs of some things and of their parts, such as a raster within a problem."""
    marked = (part for part in parts_of(things) if "inputs" in getattr(part, "__dict__", ()))
    return frozenset().union(*(part.inputs for part in marked))


def refuse_input(target: Path, inputs: Inputs) -> None:
    """Refuses to write over an input. One that is no longer at its path is known by its content."""
    lost = set()
    for each in inputs.union(*_RECORDS.get()):
        if not os.path.exists(each.path):
            lost.add(each.digest)
        elif target.samefile(each.path):
            raise InputError(
                f"Writing {target} would overwrite the input {each.path}. Name another file."
            )
    if lost and _digest_of(target) in lost:
        raise InputError(
            f"Writing {target} would overwrite the input that this was made from, or a copy of "
            "it. Name another file."
        )


def _digest_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


PathLike = str | os.PathLike[str]


@dataclass(frozen=True, repr=False)
class Upload:
    """A file's name and content, whether it came from disk or from a browser."""

    name: str
    content: bytes

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()


def read_file(file: PathLike | Upload) -> Upload:
    """Reads a file within the limit on size, and notes it as an input."""
    if isinstance(file, Upload):
        _check_size(file.name, len(file.content))
        return file
    path = Path(file)
    try:
        _check_size(path.name, path.stat().st_size)
        with path.open("rb") as stream:
            # A pipe reports no size, so the read is bounded too.
            upload = read_file(Upload(path.name, stream.read(limits.FILE_BYTES + 1)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    note_file(path, upload.content)
    return upload


def read_files(files: Sequence[PathLike | Upload]) -> list[Upload]:
    """Reads several files, which together have the limit of one."""
    uploads, size = [], 0
    for file in files:
        uploads.append(read_file(file))
        _check_size(f"{uploads[0].name}, with the others,", size := size + len(uploads[-1].content))
    return uploads


def _check_size(name: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{name} has {size / 1e6:.0f} MB, and the limit is {limits.FILE_BYTES / 1e6:.0f} MB. "
            "Thin out the data or drop unused columns."
        )


def check_writable(path: PathLike, inputs: Inputs = frozenset()) -> None:
    """Refuses a bad destination now, so that a long computation is not lost at its end."""
    target = Path(path)
    target = target if _is_a_stream(target) or not target.is_symlink() else _real(path)
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: its folder does not exist. Create it first.")
    if not (_is_a_stream(target) or os.access(target.parent, os.W_OK)):
        raise InputError(f"Cannot write {target}: its folder is read-only. Choose another.")
    if target.is_file():
        with _writing(target):
            refuse_input(Path(path), inputs)
            target.open("r+b").close()  # Windows refuses this while Excel has the file


def _is_a_stream(path: Path) -> bool:
    """Whether it is such as a pipe or /dev/null, which must not be replaced by a file."""
    return path.exists() and not path.is_file()


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "If another program has it open, close it there; else choose"
        remedy = remedy if isinstance(error, PermissionError) else "Choose"
        said = f"Cannot write {path}: {error.strerror}. {remedy} another place."
        raise InputError(said) from error


def write_file(path: PathLike, content: bytes, inputs: Inputs = frozenset()) -> None:
    """Writes one file whole or not at all, and never over one of the `inputs`."""
    write_files({path: content}, inputs)


def write_files(contents: Mapping[Any, bytes], inputs: Inputs = frozenset()) -> None:
    """Writes all of these paths or none. A reader sees the old file or the new, never a part.

    A symbolic link stays, and a file keeps its permissions.
    """
    for path in contents:
        check_writable(path, inputs)
    streams = [path for path in contents if _is_a_stream(Path(path))]
    files: dict[Path, bytes] = {}
    for path, content in contents.items():
        if path not in streams and files.setdefault(_real(path), content) != content:
            raise InputError(f"{path} is the same file as another output. Name another.")
    with ExitStack() as spares, ExitStack() as undo:
        drafts = {target: _spare(target, spares) for target in files}
        for target, draft in drafts.items():
            with _writing(target):
                _fill(draft, files[target], target)
        for path in streams:  # these cannot be taken back
            with _writing(path):
                Path(path).write_bytes(contents[path])
        for target, draft in drafts.items():
            with _writing(target):
                restore = _way_back(target, spares) if len(files) > 1 else None
                os.replace(draft, target)
            if restore:
                undo.callback(restore)
        undo.pop_all()


def _real(path: PathLike) -> Path:
    return Path(os.path.realpath(path))


def _spare(target: Path, spares: ExitStack) -> Path:
    """Returns a free name beside the target, which is cleared in the end."""
    spare = target.with_name(f".{uuid.uuid4().hex}.part")
    spares.callback(spare.unlink, missing_ok=True)
    return spare


def _fill(draft: Path, content: bytes, target: Path) -> None:
    draft.touch(0o600 if target.exists() else 0o666)
    draft.write_bytes(content)
    if target.exists():
        shutil.copymode(target, draft)


def _way_back(target: Path, spares: ExitStack) -> Callable[[], None]:
    """Keeps a copy of the target, and returns the function that puts things back as they were."""
    if not target.exists():
        return target.unlink
    (old := _spare(target, spares)).touch(0o600)
    shutil.copy2(target, old)
    return partial(os.replace, old, target)
