"""Where a cruise's error comes from."""

from typing import TYPE_CHECKING

from bayesmens.cruise.fit import CruiseFit
from bayesmens.inference.display import format_number
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, PRIOR, plot, require
from bayesmens.presentation.stand_figures import in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDWORK = {"sampling": "plots", "equation": "felled trees", "heights": "heights"}


@plot
def plot_error_budget(fit: CruiseFit) -> "Figure":
    """Each source's share of the variance, and the SD to expect from twice the fieldwork."""
    budget = require(fit, CruiseFit, "the fit of a Cruise").error_budget().dropna(subset="sd")
    response = fit.layout.main
    figure, (shares, remedies) = canvas.panels(2, height=2.0)
    bars = shares.barh(range(len(budget)), 100 * budget["share"].fillna(0), color=BAYESIAN)
    shares.bar_label(bars, fmt="{:.1f}%", padding=3)
    shares.set_yticks(range(len(budget)), budget.index.str.capitalize())
    shares.set_xlabel(f"Share of the variance of {in_words(response)} (%)")
    sds = {"As now": fit.sd_with()}
    doubled = budget["sd_if_doubled"].dropna()
    sds |= {f"Twice the {_FIELDWORK[str(source)]}": sd for source, sd in doubled.items()}
    bars = remedies.barh(range(len(sds)), list(sds.values()), color=PRIOR)
    remedies.bar_label(bars, fmt=format_number, padding=3)
    remedies.set_yticks(range(len(sds)), list(sds))
    remedies.set_xlabel(f"SD of {in_words(response)} ({fit.model.unit(f'{response}_per_area')})")
    for axes in (shares, remedies):
        axes.invert_yaxis()
        axes.margins(x=0.2)
    return figure
