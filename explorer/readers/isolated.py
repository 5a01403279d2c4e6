"""Runs the decoders, which call other libraries' file readers, in a process of their own.

On a damaged file those can crash the interpreter, print, loop for ever or fill the memory. None
of that may take down a server. This file is also the script of that process.
"""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from explorer.support.files import Upload


_MEMORY_BYTES = 3 * 2**30
_SECONDS = 15  # and one more for each megabyte


def decode(decoder: str, files: Sequence["Upload"], complaint: str, **options: Any) -> list[Any]:
    """What `read(file, **options)` of that module in `decoders` gives for each file.

    Its InputError is raised here. Any other end gives the file's name, followed by `complaint`.
    """
    from explorer.support.errors import InputError

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "request").write_bytes(pickle.dumps((decoder, list(files), options)))
        seconds = _SECONDS + sum(len(each.content) for each in files) / 1e6
        with (
            contextlib.suppress(subprocess.TimeoutExpired, OSError),
            Path(folder, "log").open("wb") as log,
        ):
            subprocess.run(
                [sys.executable, "-P", __file__, folder],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
                env=os.environ
                | {
                    "OPENBLAS_NUM_THREADS": "1",
                    "HDF5_PLUGIN_PRELOAD": "::",
                    "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
                },
                timeout=seconds,
            )
        if not Path(folder, "started").exists():
            said = Path(folder, "log").read_text(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"The program that reads {files[0].name} could not start, so the file is not at "
                f"fault. Check the installation and the free memory. {said[:200]}".strip()
            )
        answers = []
        for number, file in enumerate(files):
            if not (path := Path(folder, f"answer-{number}")).exists():
                raise InputError(f"{file.name} {complaint}")
            answers.append(pickle.loads(path.read_bytes()))
            if isinstance(answers[-1], InputError):
                raise answers[-1]
        return answers


def _main(folder: Path) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    sys.path.insert(0, str(Path(__file__).parents[2]))
    from explorer.support.errors import InputError

    tempfile.tempdir = str(folder)  # so that nothing stays behind if this process is killed
    decoder, files, options = pickle.loads((folder / "request").read_bytes())
    read = importlib.import_module(f"explorer.readers.decoders.{decoder}").read
    (folder / "started").touch()
    for number, file in enumerate(files):
        try:
            answer = read(file, **options)
        except InputError as error:
            answer = InputError(str(error))
        (folder / "draft").write_bytes(pickle.dumps(answer))
        (folder / "draft").rename(folder / f"answer-{number}")
        if isinstance(answer, InputError):
            return


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
