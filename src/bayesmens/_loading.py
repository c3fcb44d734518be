"""Open a saved fit of any family."""

import os
from importlib import import_module

from bayesmens.inference.fit import Fit
from bayesmens.inference.storage import read_fit

_FAMILIES = ("equations", "surveys", "nested", "grades", "stands", "cruise")


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by ``fit.save``.

    Nothing in the file is run, and PyMC is not imported.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a fit, or of a newer format than this version reads.
    """
    for family in _FAMILIES:
        import_module(f"bayesmens.{family}")  # registers the family's stored classes
    return read_fit(path)
