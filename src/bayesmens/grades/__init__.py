"""Lumber grade yields of logs, and their value with prices applied last."""

from bayesmens.grades.classical import GradeRegressions
from bayesmens.grades.fit import GradeFit
from bayesmens.grades.model import GradeYield
from bayesmens.grades.value import ClassicalValue, PosteriorValue

__all__ = ["ClassicalValue", "GradeFit", "GradeRegressions", "GradeYield", "PosteriorValue"]
