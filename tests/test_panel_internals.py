"""Fails clearly when a release of Panel or Tornado drops a private name that the package uses."""

import ast
from functools import reduce
from pathlib import Path

import panel as pn
import pytest

import explorer

PACKAGE = Path(explorer.__file__).parent
REMEDY = "Mend explorer/panel_internals.py, or exclude this release in pyproject.toml."


@pytest.fixture(scope="module")
def owners():
    server = pn.io.server.get_server(pn.Column, port=0, address="127.0.0.1")
    yield {"pn": pn, "server": server}
    server.unlisten()


@pytest.mark.parametrize(
    "name",
    [
        "pn.pane.HTML._update",
        "pn.pane.HTML._get_properties",
        "pn.widgets.FloatSlider._debounce",
        "pn.widgets.FileDropper._process_event",
        "pn.io.document._WRITE_BLOCK",
        "pn.viewable.Viewable._preprocessing_hooks",
        "server._http._sockets",
        "server._tornado.add_handlers",
    ],
)
def test_a_private_name_is_still_there(owners, name):
    owner, *path = name.split(".")
    found = reduce(lambda each, part: getattr(each, part, None), path, owners[owner])
    assert found is not None, f"{name} is gone in Panel {pn.__version__}. {REMEDY}"


def test_the_notebooks_script_still_has_its_listener():
    script = (Path(pn.__file__).parent / "dist" / "panel.min.js").read_text(encoding="utf-8")
    assert "=>this._document_changed(" in script, f"CommManager has changed. {REMEDY}"


def test_no_other_module_of_the_interface_reaches_into_a_library():
    reaching = [
        f"{path.name}: {ast.unparse(node)}"
        for folder in ("app", "plots")
        for path in (PACKAGE / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.startswith("__")
        and ast.unparse(node.value) not in ("self", "cls")
    ]
    assert reaching == []
