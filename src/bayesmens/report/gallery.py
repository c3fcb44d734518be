"""Which plots a report shows for a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayesmens.cruise.fit import CruiseFit
from bayesmens.equations.fit import EquationFit
from bayesmens.inference.fit import Fit
from bayesmens.report.accounts import account_of
from bayesmens.report.accounts.stands import YieldAccount
from bayesmens.report.check_plots import draw_predictive_check, draw_residuals
from bayesmens.report.cruise_plots import plot_error_budget
from bayesmens.report.equation_plots import plot_equation
from bayesmens.report.posterior_plots import plot_comparison, plot_priors, plot_traces
from bayesmens.report.sections import Section
from bayesmens.report.stand_plots import plot_stand_table, plot_yield_curves
from bayesmens.stands.diameters.model import DiameterFit
from bayesmens.stands.fit import YieldFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures_of(
    fit: Fit, prob: float, sections: Sequence[Section]
) -> dict[str, dict[str, "Figure"]]:
    """For each part of the report, its figures by caption."""
    has_own_curves = any(section.name == "curves" and section.figures for section in sections)
    parts = {"result": {} if has_own_curves else _of_the_result(fit, prob)}
    parts |= {part: {} for part in ("comparison", "convergence", "checks", "priors")}
    account, varying = account_of(fit), fit.diagnostics()["ess_bulk"].dropna().index
    if len(varying):
        caption = "The main quantities' intervals by the two methods."
        parts["comparison"][caption] = plot_comparison(fit, prob=prob)
    if len(varying) and not account.sampling_note:
        caption = "The sampler's chains. They should overlap, and look like noise."
        parts["convergence"][caption] = plot_traces(fit)
    if fit.data and account.has_checks:
        data = account.replicated(None)
        caption = "Residuals. They should form a level band, and follow the line on the right."
        parts["checks"][caption] = draw_residuals(data)
        caption = "The data, against data simulated from the fit. They should look alike."
        parts["checks"][caption] = draw_predictive_check(data, prob)
    if varying.isin(list(fit.model.priors)).any():
        caption = "What was known before (prior), what the data say (likelihood), and both."
        parts["priors"][caption] = plot_priors(fit)
    return parts


def _of_the_result(fit: Fit, prob: float) -> dict[str, "Figure"]:
    if isinstance(fit, EquationFit):
        return {"The equation and its intervals.": plot_equation(fit, prob=prob)}
    if isinstance(fit, CruiseFit):
        return {
            "The tract by diameter class.": plot_stand_table(fit, prob=prob),
            "Where the error comes from, and what would reduce it.": plot_error_budget(fit),
            "The tree equation that was used.": plot_equation(fit.model._equation, prob=prob),
        }
    if isinstance(fit, DiameterFit) and fit.data:
        return {"The fitted and measured diameters.": plot_stand_table(fit, prob=prob)}
    if isinstance(fit, YieldFit) and (stand := YieldAccount(fit).typical_stand):
        table = YieldAccount(fit).as_table(stand)
        return {"A middling stand over age.": plot_yield_curves(fit, table, prob=prob)}
    return {}
