"""Open a saved fit of any family."""

import os

from bayesmens.inference.fit import Fit
from bayesmens.inference.model import Model
from bayesmens.inference.storage import read_fit
from bayesmens.registry import import_families


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by ``fit.save``.

    Nothing in the file is run, and PyMC is not imported.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a fit, or of a newer format than this version reads.
    """
    import_families()
    fit = read_fit(path)
    return fit.model.brought_up_to_date(fit) if isinstance(fit.model, Model) else fit
