"""Which plots a report shows for a fit."""

from typing import TYPE_CHECKING

from bayesmens.equations.fit import EquationFit
from bayesmens.inference.fit import Fit
from bayesmens.report.accounts import account_of
from bayesmens.report.check_plots import plot_predictive_check, plot_residuals
from bayesmens.report.equation_plots import plot_equation
from bayesmens.report.posterior_plots import plot_comparison, plot_priors, plot_traces

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures_of(fit: Fit, prob: float) -> dict[str, dict[str, "Figure"]]:
    """For each part of the report, its figures by caption."""
    parts: dict[str, dict[str, Figure]] = {
        part: {} for part in ("result", "comparison", "convergence", "checks", "priors")
    }
    varying = fit.diagnostics()["ess_bulk"].dropna().index
    if isinstance(fit, EquationFit):
        parts["result"]["The equation and its intervals."] = plot_equation(fit, prob=prob)
    if len(varying):
        caption = "Each quantity's interval by the two methods."
        parts["comparison"][caption] = plot_comparison(fit, prob=prob)
        caption = "The sampler's chains. They should overlap, and look like noise."
        parts["convergence"][caption] = plot_traces(fit)
    if fit.data and account_of(fit).replicated(None) is not None:
        caption = "Residuals. They should form a level band, and follow the line on the right."
        parts["checks"][caption] = plot_residuals(fit)
        caption = "The data, against data simulated from the fit. They should look alike."
        parts["checks"][caption] = plot_predictive_check(fit, prob=prob)
    if varying.isin(list(fit.model.priors)).any():
        caption = "What was known before (prior), what the data say (likelihood), and both."
        parts["priors"][caption] = plot_priors(fit)
    return parts
