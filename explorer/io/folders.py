"""Where the files are that a problem or a survey names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from explorer.errors import InputError
from explorer.support.files import Upload


class Folder:
    """A folder on disk, or else some uploads, beyond which nothing is ever opened."""

    def __init__(self, path: Path | None = None, uploads: Sequence[Upload] = ()) -> None:
        self._path, self._uploads = path, {each.name: each for each in uploads}

    def file(self, name: Any) -> Path | Upload:
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f"{str(name)[:60]!r} is not a file name. Give one in quotes.")
        if self._path is not None:
            return self._path / name.replace("\\", "/")
        return self.upload(name)

    def files(self, names: Any) -> list[Path | Upload]:
        """Those of a list, or of a name in which * stands for any text."""
        if isinstance(names, list | tuple):
            return [self.file(os.fspath(e) if isinstance(e, os.PathLike) else e) for e in names]
        if "*" not in (pattern := PureWindowsPath(names)).name:
            return [self.file(names)]
        if self._path is None:
            there = list(self._uploads)
        else:
            there = [each.name for each in (self._path / pattern.parent.as_posix()).glob("*")]
        wanted = re.compile(".*".join(map(re.escape, pattern.name.split("*", 3))))
        if not (found := sorted(filter(wanted.fullmatch, there))):
            raise InputError(f"No file matches {names[:60]!r}. Check the name and the folder.")
        return [self.file(pattern.with_name(each).as_posix()) for each in found]

    def upload(self, name: str) -> Upload:
        # A browser sends a file's name without its folder.
        if (upload := self._uploads.get(PureWindowsPath(name).name)) is None:
            raise InputError(
                f"It names the file {name[:60]!r}, which was not uploaded with it. "
                "Upload that file too, or open this one from its folder."
            )
        return upload
