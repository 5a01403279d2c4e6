import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import explorer

# A folder imports only from the rows before its own. docs/architecture.md gives their jobs.
ROWS = [
    {"support"},
    {"fem"},
    {"survey"},
    {"tikhonov", "forward", "readers"},
    {"paper", "joint"},
    {"verdicts"},
    {"pipeline"},
    {"plots"},
    {"export"},
    {"app"},
    {"api"},
    {"cli"},
    {"__main__"},
]
ROW_OF = {name: number for number, row in enumerate(ROWS) for name in row}
PACKAGE = Path(explorer.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imported_by(path):
    """Imports inside functions count too, and those for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "explorer":
            for name in node.names:
                whole = f"{node.module}.{name.name}".removeprefix("explorer.")
                yield whole if whole in MODULES else whole.rpartition(".")[0]


IMPORTS = {name: set(imported_by(path)) - {name, ""} for name, path in MODULES.items()}


def folder(module):
    return module.split(".")[0]


def test_each_folder_imports_only_from_the_rows_before_it():
    upward = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if folder(other) != folder(module) and ROW_OF[folder(other)] >= ROW_OF[folder(module)]
    ]
    assert upward == []
    assert set(map(folder, MODULES)) == set(ROW_OF)


def test_no_file_is_in_a_circle_of_imports():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(MODULES)


def test_no_method_can_name_the_truth():
    folders = {"tikhonov", "forward", "paper", "joint", "verdicts"}
    methods = {name for name in MODULES if folder(name) in folders}
    methods |= {"pipeline.methods", "pipeline.joint_method"}
    knowing = {explorer.Problem.__module__.removeprefix("explorer.")}
    for module in TopologicalSorter(IMPORTS).static_order():
        if IMPORTS[module] & knowing:
            knowing.add(module)
    assert "pipeline.result" in knowing and methods <= set(MODULES)
    assert not knowing & methods


def test_a_recovery_loads_no_plotting_library():
    code = (
        "import sys, explorer; explorer.recover('elliptic-1d'); "
        "print({'panel', 'bokeh', 'holoviews', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
