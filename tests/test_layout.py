"""Imports run one way, and importing turbxr stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import turbxr

PACKAGE = Path(turbxr.__file__).parent
BASE = {"errors", "version", "instruments", "kernels"}
MAY_IMPORT = {
    **dict.fromkeys(["errors", "version", "instruments", "kernels", "schema"], BASE),
    **dict.fromkeys(["analysis", "similarity", "io", "models", "synthetic"], BASE | {"schema"}),
    "plot": BASE | {"schema", "analysis", "similarity", "io.atomic"},
    "accessor": {"analysis", "plot"},
    "pipeline": BASE | {"schema", "analysis", "io", "models", "plot"},
    "cli": BASE | {"schema", "analysis", "io", "plot", "pipeline", "synthetic"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if layer.startswith("__"):
            continue
        allowed = tuple(f"turbxr.{name}." for name in MAY_IMPORT[layer] | {layer})
        for name in imports(path):
            is_upward = name.startswith("turbxr.") and not f"{name}.".startswith(allowed)
            if is_upward or (layer == "kernels" and name.startswith(("xarray", "dask"))):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert wrong == []


def test_slow_libraries_load_only_when_used():
    script = "import sys, turbxr.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "scipy.signal", "zarr", "netCDF4", "turbxr.models"} & set(loaded)
