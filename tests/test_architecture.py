"""Imports point down, and the heavy libraries load only when they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import bayesmens as bm

LAYERS = [
    ["errors", "_version"],
    ["tables"],
    ["datasets"],
    ["inference"],
    ["equations", "surveys", "nested", "grades"],
    ["stands", "cruise"],
    ["_loading"],
    ["report"],
    ["cli"],
]
LAYER_OF = {name: level for level, names in enumerate(LAYERS) for name in names}
SOURCE = Path(bm.__file__).parent


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        modules += [node.module] if isinstance(node, ast.ImportFrom) else []
        yield from (name.split(".")[1] for name in modules if name.startswith("bayesmens."))


def test_imports_point_down():
    upward = [
        (str(path), imported)
        for path in SOURCE.rglob("*.py")
        if (part := path.relative_to(SOURCE).parts[0].removesuffix(".py")) in LAYER_OF
        for imported in imported_parts(path)
        if imported != part and LAYER_OF[imported] >= LAYER_OF[part]
    ]
    assert not upward


def test_importing_is_lazy_and_a_gibbs_fit_needs_no_pymc():
    code = """
import sys, bayesmens as bm
assert "numpy" not in sys.modules
for name in set(bm.__all__) - {"report"}:
    getattr(bm, name)
assert "numba" not in sys.modules
model = bm.TreeEquation("power", units="imperial")
model.fit(bm.datasets.load("black_cherry"), sampler="gibbs", seed=1).compare()
assert not {"pymc", "pytensor", "nutpie", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
