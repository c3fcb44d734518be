"""Public names stay, private ones stay private, and heavy libraries load only when needed.

The direction of imports is held by the contracts in pyproject.toml, which `make lint` checks.
"""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import bayesmens as bm

SOURCE = Path(bm.__file__).parent
RELEASED_NAMES = {
    "bayesmens": (
        "ConvergenceWarning Cruise DataError DataWarning Design GradeYield HalfStudentT "
        "HeavyTailWarning InverseGamma NestedSurvey Normal PriorConflictWarning StudentT Survey "
        "TreeEquation Units YieldModel allocate combine datasets equations load nested "
        "raftery_lewis read_table recover_weibull report stands "
    ),
    "bayesmens.equations": (
        "FORMS Form Term TreeEquation billet_volumes dry_weights published_prior rank_forms "
        "section_volumes subsampling_experiment "
    ),
    "bayesmens.stands": "DiameterDistribution YieldModel recover_weibull",
    "bayesmens.nested": (
        "DoubleSampling NestedSurvey Undercount allocate combine expand pooling_tests "
        "pooling_tests_from_sums ratio_or_regression variance_components "
    ),
    "bayesmens.surveys": "Design Survey",
    "bayesmens.cruise": "Cruise",
    "bayesmens.grades": "GradeYield",
    "bayesmens.report": (
        "Section plot_comparison plot_equation plot_error_budget plot_histograms "
        "plot_predictive_check plot_priors plot_residuals plot_stand_table plot_traces "
        "plot_yield_curves write_csv write_report "
    ),
    "bayesmens.datasets": "describe load names",
    "bayesmens.tables": "Units read_table",
    "bayesmens.cli": "main",
}


def test_no_module_imports_a_private_name_of_another():
    private = [
        (str(path.relative_to(SOURCE)), alias.name)
        for path in SOURCE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and path.name != "native.py"  # it keeps such uses
        for alias in node.names
        if alias.name.startswith("_") and not alias.name.endswith("__")
    ]
    assert not private


@pytest.mark.parametrize("package", RELEASED_NAMES)
def test_every_released_name_is_where_it_was(package):
    module = import_module(package)
    assert set(RELEASED_NAMES[package].split()) <= set(module.__all__)
    assert all(hasattr(module, name) for name in module.__all__)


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
