"""Stem taper: a stem's profile, and the products and value that are cut from it."""

from bayesmens.taper.assortments import Assortments
from bayesmens.taper.classical import TaperClassical
from bayesmens.taper.fit import TaperFit
from bayesmens.taper.model import TaperEquation
from bayesmens.taper.prices import Price
from bayesmens.taper.products import Product

__all__ = ["Assortments", "Price", "Product", "TaperClassical", "TaperEquation", "TaperFit"]
