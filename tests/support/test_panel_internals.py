"""Fails clearly when a release of Panel or Tornado drops a private name that the package uses."""

import ast
import subprocess
import sys
from functools import reduce
from pathlib import Path

import bokeh.core.property.descriptors
import panel as pn
import pytest

import explorer

PACKAGE = Path(explorer.__file__).parent
REMEDY = "Mend explorer/support/panel_internals.py, or exclude this release in pyproject.toml."


@pytest.fixture(scope="module")
def owners():
    server = pn.io.server.get_server(pn.Column, port=0, address="127.0.0.1")
    yield {"pn": pn, "server": server, "bokeh": bokeh}
    server.unlisten()


@pytest.mark.parametrize(
    "name",
    [
        "pn.pane.HTML._update",
        "pn.pane.HTML._get_properties",
        "pn.Column._get_model",
        "pn.Column._rename",
        "pn.widgets.FloatSlider._debounce",
        "pn.widgets.FileDropper._process_event",
        "pn.io.document._WRITE_BLOCK",
        "pn.viewable.Viewable._preprocessing_hooks",
        "pn.io.document.GC_DEBOUNCE",
        "bokeh.core.property.descriptors.PropertyDescriptor._get_default",
        "bokeh.core.has_props.HasProps._overridden_defaults",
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


def test_remembered_defaults_are_those_of_bokeh_also_under_a_theme():
    code = """
import re
from bokeh.models import Line, Range1d, Title
from bokeh.plotting import figure
from bokeh.themes import Theme
from explorer.support.panel_internals import remember_defaults

def described():
    plot, themed = figure(title="a"), Title()
    plot.line([1], [2])
    Theme(json={"attrs": {"Title": {"text_color": "red"}}}).apply_to_model(themed)
    assert (themed.text_color, Title(text_color="blue").text_color) == ("red", "blue")
    Line().tags.append("its own")
    models = [*plot.references(), themed, Title(), Line(), Range1d()]
    every = [(type(each), sorted(each.properties_with_values().items())) for each in models]
    return sorted(re.sub(r"p[0-9]+|0x[0-9a-f]+", "", repr(each)) for each in every)

before = described()
remember_defaults()
print(len(before) > 20, described() == before, described() == before)
"""
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert said.split() == ["True"] * 3, REMEDY


def test_no_other_module_of_the_interface_reaches_into_a_library():
    reaching = [
        f"{path.name}: {ast.unparse(node)}"
        for folder in ("app", "plots")
        for path in (PACKAGE / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.startswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "os")
    ]
    assert reaching == []
