"""Writes the manual's generated pages and its pictures.

python docs/generate.py [reference] [gallery] [tutorials]
"""

import contextlib
import inspect
import re
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image

import explorer
from explorer.cli import main
from explorer.pipeline.examples import EXAMPLES

DOCS = Path(__file__).resolve().parent
_WIDTH = 1400
_FUNCTIONS_FIRST = ["recover", "Result", "suggest", "Suggestions", "plot", "save", "study"]
# What makes an example's point, where its defaults would not.
_SHOWN_WITH = {"inclusion-2d": ', penalty="tv"'}


def _generated(section):
    return f"<!-- Written by python docs/generate.py {section}. -->"


def _signature(thing):
    if inspect.isclass(thing):
        return ""
    plain = [
        each.replace(annotation=each.empty) for each in inspect.signature(thing).parameters.values()
    ]
    arguments = str(inspect.Signature(plain)).replace("'", '"')  # as ruff formats it
    return f"```python\nexplorer.{thing.__name__}{arguments}\n```\n\n"


def _as_markdown(docstring):
    """A docstring's indented entries become a list."""
    text = re.sub(r"\n {8}", " ", docstring)
    text = re.sub(r"^(\w+):$", r"**\1**\n", text, flags=re.M)

    def entry(found):
        names = [found[1]] if "(" in found[1] else found[1].split(", ")
        return f"- {', '.join(f'`{name}`' for name in names)}: "

    text = re.sub(r"^ {4}([\w, ()=]+): ", entry, text, flags=re.M)
    return re.sub(r"^ {4}", "", text, flags=re.M).replace("*u", r"\*u")


def reference_page():
    names = dict.fromkeys([*_FUNCTIONS_FIRST, *sorted(explorer.__all__, key=str.swapcase)])
    parts = [
        "# Python reference",
        _generated("reference"),
        "These are the docstrings that `help` shows. What they list keeps working in later "
        "releases; all else in the package may change.",
    ]
    for name in names:
        thing = getattr(explorer, name)
        parts += [f"## {name}", _signature(thing) + _as_markdown(inspect.getdoc(thing))]
    return "\n\n".join(parts) + "\n"


def _gallery_lines(name):
    call = f'explorer.recover("{name}"{_SHOWN_WITH.get(name, "")})'
    return f'result = {call}\nexplorer.save(result, "{name}.png")\n'


def gallery_page():
    parts = [
        "# Gallery",
        _generated("gallery"),
        "Each example has a truth, from which its readings are simulated on a finer mesh. The "
        "lines under a picture make it, after `import explorer`. In the app, press the button "
        "with the picture.",
    ]
    for name, example in EXAMPLES.items():
        parts += [
            f"## {example.title}",
            example.summary,
            f"![The recovery of {name}](pictures/{name}.webp)",
            f"```python\n{_gallery_lines(name)}```",
        ]
    return "\n\n".join(parts) + "\n"


def follow(text):
    """Runs a page's Python and its commands in their order, in the current folder.

    A block of TOML whose first line is a comment with a file's name is written to that file.
    """
    names = {}
    blocks = r"^```python\n(.*?)^```|^```toml\n# (\S+)\n(.*?)^```|^ +coefficient-explorer ([^\n]+)"
    for code, path, content, command in re.findall(blocks, text, re.M | re.S):
        if path:
            Path(path).write_text(content, encoding="utf-8")
        exec(code, names)
        if command.startswith(("recover", "suggest", "study", "lesson", "samples")):
            assert main(shlex.split(command, comments=True)) == 0, command


def _keep_pictures(text):
    """Those that the page shows, from the files that its own lines write."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow(f"```python\nimport explorer\n```\n{text}")
        for name in re.findall(r"pictures/([\w-]+)\.webp", text):
            picture = Image.open(f"{name}.png").convert("RGB")
            picture.thumbnail((min(_WIDTH, picture.width // 2), 10_000), Image.Resampling.LANCZOS)
            picture.save(DOCS / "pictures" / f"{name}.webp", quality=80, method=6)


def reference():
    (DOCS / "reference.md").write_text(reference_page(), encoding="utf-8")


def gallery():
    (DOCS / "gallery.md").write_text(gallery_page(), encoding="utf-8")
    _keep_pictures(gallery_page())


def tutorials():
    for path in [*sorted(DOCS.glob("tutorials/*.md")), DOCS / "design.md"]:
        _keep_pictures(path.read_text(encoding="utf-8"))


SECTIONS = {each.__name__: each for each in (reference, gallery, tutorials)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
