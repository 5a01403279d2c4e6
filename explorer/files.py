"""Reading and writing files with clear errors, and without half-written results."""

import os
import uuid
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


def _check_size(name: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{name} has {size / 1e6:.0f} MB, and the limit is {limits.FILE_BYTES / 1e6:.0f} MB. "
            "Thin out the data or drop unused columns."
        )


def check_writable(path: PathLike) -> None:
    """Refuse a destination now, so that a long computation is not lost at its end."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: its folder is read-only. Choose another.")


def write_file(path: PathLike, content: bytes) -> None:
    """Replace `path` in one step: a reader sees the old file or the new, never a part."""
    target = Path(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        try:
            draft.write_bytes(content)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose another place."
        ) from error
