"""Reading and writing files with clear errors, and without half-written results."""

import os
import shutil
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from explorer import limits
from explorer.errors import InputError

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
            return read_file(Upload(path.name, stream.read(limits.FILE_BYTES + 1)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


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


def check_writable(path: PathLike) -> None:
    """Refuse a destination now, so that a long computation is not lost at its end."""
    target = Path(path)
    target = (
        target if _is_a_stream(target) or not target.is_symlink() else Path(os.path.realpath(path))
    )
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: its folder does not exist. Create it first.")
    if not (_is_a_stream(target) or os.access(target.parent, os.W_OK)):
        raise InputError(f"Cannot write {target}: its folder is read-only. Choose another.")
    if target.is_file():
        try:
            target.open("r+b").close()  # Windows refuses this while Excel has the file
        except OSError as error:
            raise _cannot_write(target, error) from error


def _is_a_stream(path: Path) -> bool:
    """Such as a pipe or /dev/null, which must not be replaced by a file."""
    return path.exists() and not path.is_file()


def _cannot_write(path: PathLike, error: OSError) -> InputError:
    remedy = "If another program has it open, close it there; else choose"
    remedy = remedy if isinstance(error, PermissionError) else "Choose"
    return InputError(f"Cannot write {path}: {error.strerror}. {remedy} another place.")


def write_file(path: PathLike, content: bytes) -> None:
    """Replace `path` in one step: a reader sees the old file or the new, never a part.

    A symbolic link stays, and the file keeps its permissions.
    """
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if _is_a_stream(Path(path)):
            Path(path).write_bytes(content)
            return
        try:
            draft.touch(0o600 if target.exists() else 0o666)
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _cannot_write(path, error) from error
