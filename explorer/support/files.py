"""Reading and writing files with clear errors, and without half-written results."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from explorer import limits
from explorer.errors import InputError
from explorer.support.inputs import Inputs, note_file, refuse_input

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
    """Together they have the limit of one."""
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
    """Refuse a destination now, so that a long computation is not lost at its end."""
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
    """Such as a pipe or /dev/null, which must not be replaced by a file."""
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
    """A free name beside it, which is cleared in the end."""
    spare = target.with_name(f".{uuid.uuid4().hex}.part")
    spares.callback(spare.unlink, missing_ok=True)
    return spare


def _fill(draft: Path, content: bytes, target: Path) -> None:
    draft.touch(0o600 if target.exists() else 0o666)
    draft.write_bytes(content)
    if target.exists():
        shutil.copymode(target, draft)


def _way_back(target: Path, spares: ExitStack) -> Callable[[], None]:
    if not target.exists():
        return target.unlink
    (old := _spare(target, spares)).touch(0o600)
    shutil.copy2(target, old)
    return partial(os.replace, old, target)
