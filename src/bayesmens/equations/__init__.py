"""Equations for a tree's volume, biomass or height, from felled trees to printed tables."""

from bayesmens.equations.felled import billet_volumes, dry_weights, section_volumes
from bayesmens.equations.forms import FORMS, Form, Term
from bayesmens.equations.model import TreeEquation
from bayesmens.equations.published import published_prior
from bayesmens.equations.ranking import rank_forms
from bayesmens.equations.subsampling import subsampling_experiment

__all__ = [
    "FORMS",
    "Form",
    "Term",
    "TreeEquation",
    "billet_volumes",
    "dry_weights",
    "published_prior",
    "rank_forms",
    "section_volumes",
    "subsampling_experiment",
]
