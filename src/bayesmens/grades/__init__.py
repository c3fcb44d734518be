"""Lumber grade yields of logs, and their value with prices applied last."""

from bayesmens.grades.model import GradeYield

__all__ = ["GradeYield"]
