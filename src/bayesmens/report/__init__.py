"""Plots, the HTML report, and tables for spreadsheets.

Each ``plot_`` function returns a matplotlib figure, which shows itself in a notebook and has
``savefig``. None opens a window or changes matplotlib's settings.
"""

from bayesmens.cruise.figures import plot_error_budget
from bayesmens.equations.figures import plot_equation
from bayesmens.presentation.sections import Section
from bayesmens.report.check_plots import (
    plot_predictive_check,
    plot_prior_predictive,
    plot_residuals,
)
from bayesmens.report.comparison_plot import plot_comparison
from bayesmens.report.export import write_csv
from bayesmens.report.page import write_report
from bayesmens.report.posterior_plots import plot_priors, plot_traces
from bayesmens.stands.figures import plot_histograms, plot_stand_table, plot_yield_curves
from bayesmens.stands.growth.figures import plot_projection
from bayesmens.stands.rotation_report import plot_rotation
from bayesmens.taper.figures import plot_profiles

__all__ = [
    "Section",
    "plot_comparison",
    "plot_equation",
    "plot_error_budget",
    "plot_histograms",
    "plot_predictive_check",
    "plot_prior_predictive",
    "plot_priors",
    "plot_profiles",
    "plot_projection",
    "plot_residuals",
    "plot_rotation",
    "plot_stand_table",
    "plot_traces",
    "plot_yield_curves",
    "write_csv",
    "write_report",
]
