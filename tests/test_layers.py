import ast
import subprocess
import sys
from pathlib import Path

import explorer

# So the methods can name neither the truth nor a file.
LAYERS = [
    "support",
    "fem",
    "fields",
    "model",
    "optimize",
    "regularization",
    "inference",
    "assessment",
    "methods",
    "settings",
    "synthetic",
    "diagnostics",
    "pipeline",
    "studies",
    "plots",
    "io",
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


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "explorer":
            yield from (f"{node.module}.{name.name}".split(".")[1] for name in node.names)


def test_each_layer_imports_only_from_those_before_it():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {layer}"
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for layer in imported_layers(path)
        if rank(layer) > rank(path.relative_to(PACKAGE).with_suffix("").parts[0])
    ]
    assert upward == []
    assert {path.name for path in PACKAGE.iterdir() if path.is_dir()} <= {*LAYERS, "__pycache__"}


def test_a_recovery_loads_no_plotting_library():
    code = (
        "import sys, explorer; explorer.recover('elliptic-1d'); "
        "print({'panel', 'bokeh', 'holoviews', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
