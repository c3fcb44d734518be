"""Bayesian forest mensuration.

A model is a small frozen description; fitting it to tables gives an immutable fit. Every model
has ``fit``, ``classical`` and ``to_pymc``; every fit has ``summary``, ``compare``,
``diagnostics``, ``datatree`` and ``save``.

>>> import bayesmens as bm
>>> trees = bm.datasets.load("black_cherry")
>>> fit = bm.TreeEquation("combined_variable", units="imperial").fit(trees, seed=1)
>>> table = fit.summary()
"""

import lazy_loader

from bayesmens._version import __version__ as __version__

# The names of __init__.pyi load on first use, so that importing the package costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
