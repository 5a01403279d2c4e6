"""Guards against other libraries' file readers, which fail on damaged files in many ways.

Some only raise odd exceptions, and `refusing` is enough for them. Others can crash the
interpreter, print, loop for ever or fill the memory, and none of that may take down a server.
`decode` runs those in a process of their own, whose script is this file.
"""

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from explorer.support.errors import InputError
from explorer.support.files import Upload

_MEMORY_BYTES = 3 * 2**30
_SECONDS = 15  # and one more for each megabyte


@contextmanager
def refusing(message: str) -> Iterator[None]:
    """Turns any exception into an InputError with this message, unless it is one already."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(message) from error


def decode(decoder: str, files: Sequence[Upload], complaint: str, **options: Any) -> list[Any]:
    """Returns what `read(file, **options)` of that module in `decoders` gives for each file.

    An InputError of the decoder is raised here. If the process ends in any other way, the message
    is the name of the file that it was at, followed by the `complaint`.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "request").write_bytes(pickle.dumps((decoder, list(files), options)))
        _run_in(folder, _SECONDS + sum(len(each.content) for each in files) / 1e6)
        if not (folder / "answers").exists():
            said = (folder / "log").read_text(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"The program that reads {files[0].name} could not start, so the file is not at "
                f"fault. Check the installation and the free memory. {said[:200]}".strip()
            )
        answers = []
        with (folder / "answers").open("rb") as stream:
            for file in files:
                with refusing(f"{file.name} {complaint}"):  # its answer is missing or cut short
                    answers.append(pickle.load(stream))
                if isinstance(answers[-1], InputError):
                    raise answers[-1]
        return answers


def _run_in(folder: Path, seconds: float) -> None:
    """Runs this file as a script on the request in the folder, for at most so many seconds."""
    paths = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), *sys.path]))
    settings = {"OPENBLAS_NUM_THREADS": "1", "HDF5_PLUGIN_PRELOAD": "::", "PYTHONPATH": paths}
    with suppress(subprocess.TimeoutExpired, OSError), (folder / "log").open("wb") as log:
        subprocess.run(
            [sys.executable, "-P", __file__, folder],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=log,
            env=os.environ | settings,
            timeout=seconds,
        )


def _answer(folder: Path) -> None:
    """Decodes the requested files one by one, and writes each answer as soon as it is known."""
    with suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    tempfile.tempdir = str(folder)  # so that nothing stays behind if this process is killed
    decoder, files, options = pickle.loads((folder / "request").read_bytes())
    read = importlib.import_module(f"explorer.readers.decoders.{decoder}").read
    with (folder / "answers").open("wb") as stream:
        try:
            for file in files:
                pickle.dump(read(file, **options), stream)
                stream.flush()
        except InputError as error:
            pickle.dump(InputError(str(error)), stream)


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
