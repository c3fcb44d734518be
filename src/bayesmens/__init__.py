"""Bayesian forest mensuration.

A model is a small frozen description; fitting it to tables gives an immutable fit. Every model
has ``fit``, ``classical`` and ``to_pymc``; every fit has ``summary``, ``compare``,
``diagnostics``, ``datatree`` and ``save``.

>>> import bayesmens as bm
>>> trees = bm.datasets.load("black_cherry")
>>> fit = bm.TreeEquation("combined_variable", units="imperial").fit(trees, seed=1)
>>> table = fit.summary()
"""

from importlib import import_module
from typing import Any

from bayesmens._version import __version__ as __version__

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "errors": (
        "ConvergenceWarning",
        "DataError",
        "DataWarning",
        "HeavyTailWarning",
        "PriorConflictWarning",
    ),
    "tables": ("Units", "read_table"),
    "inference.priors": ("HalfStudentT", "InverseGamma", "Normal", "StudentT"),
    "inference.raftery_lewis": ("raftery_lewis",),
    "equations": ("TreeEquation",),
    "surveys": ("Design", "Survey"),
    "nested": ("NestedSurvey", "allocate", "combine"),
    "grades": ("GradeYield",),
    "stands": ("YieldModel", "recover_weibull"),
    "cruise": ("Cruise",),
    "_loading": ("load",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_SUBPACKAGES = ("datasets", "equations", "nested", "report", "stands", "surveys", "tables")

__all__ = sorted([*_HOME_OF, *_SUBPACKAGES])


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"bayesmens.{name}")
    if name in _HOME_OF:
        return getattr(import_module(f"bayesmens.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'bayesmens' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
