"""Equations for a tree's volume, biomass or height, from felled trees to printed tables."""

from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.felled import billet_volumes, dry_weights, section_volumes
from bayesmens.equations.fit import EquationFit
from bayesmens.equations.form_factors import form_factor
from bayesmens.equations.forms import FORMS, Form, Term
from bayesmens.equations.given import GivenEquation
from bayesmens.equations.lookup import LookupTable
from bayesmens.equations.model import TreeEquation
from bayesmens.equations.published import published_prior
from bayesmens.equations.ranking import Ranking, rank_forms
from bayesmens.equations.subsampling import Experiment, subsampling_experiment

__all__ = [
    "FORMS",
    "EquationClassical",
    "EquationFit",
    "Experiment",
    "Form",
    "GivenEquation",
    "LookupTable",
    "Ranking",
    "Term",
    "TreeEquation",
    "billet_volumes",
    "dry_weights",
    "form_factor",
    "published_prior",
    "rank_forms",
    "section_volumes",
    "subsampling_experiment",
]
