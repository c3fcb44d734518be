"""Every model of the library. Loading, the report, the command line and the tests find them here.

A key is what ``bayesmens init --model`` calls the model, and its module holds a ``FAMILY``. The
modules are named, not imported, so that a command starts at once.
"""

from importlib import import_module
from types import ModuleType

FAMILIES = {
    "equation": "bayesmens.equations.family",
    "yield": "bayesmens.stands.family",
    "growth": "bayesmens.stands.growth.family",
    "diameters": "bayesmens.stands.diameters.family",
    "survey": "bayesmens.surveys.family",
    "small_areas": "bayesmens.surveys.small_areas.family",
    "cruise": "bayesmens.cruise.family",
    "nested": "bayesmens.nested.family",
    "double_sampling": "bayesmens.nested.double_sampling.family",
    "undercount": "bayesmens.nested.undercount",
    "grades": "bayesmens.grades.family",
    "taper": "bayesmens.taper.family",
}


def import_families() -> dict[str, ModuleType]:
    """Each family's module. Importing it also makes its stored classes known."""
    return {kind: import_module(module) for kind, module in FAMILIES.items()}
