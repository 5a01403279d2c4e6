"""Copy the sample files and the notebooks into a folder."""

import argparse
from pathlib import Path

from explorer.support.errors import InputError
from explorer.support.files import write_files

_PACKAGE = Path(__file__).parent.parent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", default="samples", help="default: samples")


def _files() -> dict[Path, Path]:
    """Each by its place in the copy. A wheel holds them in the package, a checkout beside it."""
    folders = {Path(): _PACKAGE / "samples"}
    if not folders[Path()].is_dir():
        root = _PACKAGE.parent
        folders = {Path(): root / "assets" / "samples", Path("notebooks"): root / "notebooks"}
    return {
        place / path.relative_to(folder): path
        for place, folder in folders.items()
        for path in sorted(folder.rglob("*"))
        if path.is_file() and path.parent.name != ".ipynb_checkpoints"
    }


def run(arguments: argparse.Namespace) -> int:
    folder, files, changed = Path(arguments.folder), _files(), []
    missing: dict[Path, bytes] = {}
    try:
        for place, path in files.items():
            target, content = folder / place, path.read_bytes()
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                missing[target] = content
            elif target.read_bytes() != content:
                changed.append(str(place))
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another.") from error
    write_files(missing)
    print(f"{len(files)} files are in {folder}.")
    if changed:
        print(f"These differ from the originals and are left as they are: {', '.join(changed)}.")
    return 0
