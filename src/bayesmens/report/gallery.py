"""Which plots a report shows for a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayesmens.inference.fit import Fit
from bayesmens.inference.priors import prior_rows
from bayesmens.presentation.family import report_of
from bayesmens.presentation.sections import Section
from bayesmens.report.check_plots import draw_predictive_check, draw_residuals
from bayesmens.report.comparison_plot import plot_comparison
from bayesmens.report.posterior_plots import plot_priors, plot_traces

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures_of(
    fit: Fit, prob: float, sections: Sequence[Section]
) -> dict[str, dict[str, "Figure"]]:
    """For each part of the report, its figures by caption."""
    has_own_curves = any(section.name == "curves" and section.figures for section in sections)
    report = report_of(fit, prob)
    parts = {"result": {} if has_own_curves else report.figures()}
    parts |= {part: {} for part in ("comparison", "convergence", "checks", "priors")}
    varying = fit.diagnostics()["ess_bulk"].dropna().index
    if len(varying):
        caption = "The main quantities' intervals by the two methods."
        parts["comparison"][caption] = plot_comparison(fit, prob=prob)
    if len(varying) and not report.sampling_note:
        caption = "The sampler's chains. They should overlap, and look like noise."
        parts["convergence"][caption] = plot_traces(fit)
    if fit.data and report.has_checks:
        data = report.replicated(None)
        caption = "Residuals. They should form a level band, and follow the line on the right."
        parts["checks"][caption] = draw_residuals(data)
        caption = "The data, against data simulated from the fit. They should look alike."
        parts["checks"][caption] = draw_predictive_check(data, prob)
    if varying.isin(prior_rows(fit.model.priors)).any():
        caption = "What was known before (prior), what the data say (likelihood), and both."
        parts["priors"][caption] = plot_priors(fit)
    return parts
