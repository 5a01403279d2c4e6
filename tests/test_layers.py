import ast
import subprocess
import sys
from pathlib import Path

import explorer

LAYERS = [
    "fem",
    "problems",
    "measurements",
    "inversion",
    "diagnostics",
    "pipeline",
    "studies",
    "plots",
    "export",
    "topics",
    "teaching",
    "app",
    "api",
    "cli",
    "__main__",
]
PACKAGE = Path(explorer.__file__).parent


def rank(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_each_layer_imports_only_from_those_before_it():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {node.module}"
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("explorer.")
        if rank(node.module.split(".")[1])
        > rank(path.relative_to(PACKAGE).with_suffix("").parts[0])
    ]
    assert upward == []
    assert {path.name for path in PACKAGE.iterdir() if path.is_dir()} <= {*LAYERS, "__pycache__"}


def test_the_inversion_cannot_name_the_truth():
    sources = "".join(
        path.read_text(encoding="utf-8") for path in (PACKAGE / "inversion").rglob("*.py")
    )
    for module in (
        "problems.problem",
        "problems.examples",
        "problems.reference",
        "measurements.synthetic",
    ):
        assert f"explorer.{module}" not in sources


def test_a_recovery_loads_no_plotting_library():
    code = (
        "import sys, explorer; explorer.recover('elliptic-1d'); "
        "print({'panel', 'bokeh', 'holoviews', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
