"""Multistage crop surveys: variance components, double sampling and the best design."""

from bayesmens.nested.anova import variance_components
from bayesmens.nested.model import NestedSurvey

__all__ = ["NestedSurvey", "variance_components"]
