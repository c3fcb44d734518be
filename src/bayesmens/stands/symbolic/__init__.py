"""Weibull recovery and stand volume as PyTensor functions, for your own PyMC models.

Importing this package imports PyMC, so `bayesmens.stands` does not do it for you.
"""

from bayesmens.stands.symbolic.chain import add_stand
from bayesmens.stands.symbolic.volume import stand_volume, tree_volume
from bayesmens.stands.symbolic.weibull import SymbolicWeibull, recover_weibull

__all__ = ["SymbolicWeibull", "add_stand", "recover_weibull", "stand_volume", "tree_volume"]
