"""One stand's diameters in words, and beside their Weibull."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmens.errors import check_choice
from bayesmens.inference.display import with_unit
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import CLASSICAL, plot
from bayesmens.presentation.report import Replicated, Report
from bayesmens.presentation.stand_figures import MOST_TICKS, class_bars, stand_unit
from bayesmens.stands.diameters.fit import DiameterFit
from bayesmens.tables.units import unit_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TREES_CHECKED = 1000


class DiameterReport(Report[DiameterFit]):
    """The report on a `DiameterDistribution`."""

    title = "Diameter distribution"
    classical_name = "Maximum likelihood"

    def unit(self, row: str) -> str:
        return stand_unit(self.fit.model.units, row)

    def findings(self) -> list[str]:
        return [
            f"The diameters follow a Weibull with location {self.stated('a')}, scale "
            f"{self.stated('b')} and shape {self.stated('c')}.",
            f"93% of the stems are below {self.stated('d93')}.",
        ]

    def included(self) -> list[str]:
        return ["Sampling error in the trees that were measured, and the rounding of their dbh."]

    def left_out(self) -> list[str]:
        return [
            "A distribution that is no Weibull, such as that of a stand with two storeys.",
            "Likeness among the trees of one plot.",
        ]

    def default_priors(self) -> str:
        return (
            "The location is uniform up to the smallest tree. The scale and shape are half-t with "
            "3 degrees of freedom, scaled by the mean dbh and by 5."
        )

    def figures(self) -> dict[str, "Figure"]:
        if not self.fit.data:
            return {}
        return {"The fitted and measured diameters.": self.plot_by_dbh_class()}

    def replicated(self, quantity: str | None) -> Replicated:
        """The measured trees are taken in proportion to their expansion, as the stand has them."""
        check_choice("quantity", quantity or "trees", ("trees",))
        intervals = self.fit.tally("This plot").intervals()
        count = min(round(intervals.weight.sum()), _MOST_TREES_CHECKED)
        shares = np.cumsum(intervals.weight) / intervals.weight.sum()
        observed = intervals.middle[np.searchsorted(shares, (np.arange(count) + 0.5) / count)]
        drawn = self.fit.simulated_trees(count, self.fit.run.rng("check")).reshape(-1, count)
        label = with_unit("dbh", unit_label(self.fit.model.units, "dbh"))
        return Replicated(label, observed, drawn)

    def plot_by_dbh_class(self) -> "Figure":
        return _plot_shares(self.fit, self.prob)


@plot
def _plot_shares(fit: DiameterFit, prob: float) -> "Figure":
    from matplotlib.ticker import MaxNLocator

    intervals = fit.tally("This plot").intervals()
    edges: Any = np.union1d(intervals.lower, intervals.upper)
    if len(edges) > 2 * MOST_TICKS:
        edges = MaxNLocator(MOST_TICKS, steps=[1, 2, 5, 10]).tick_values(edges[0], edges[-1])
    figure, (axes,) = canvas.panels(1, height=3.2)
    shares = 100 * fit.class_shares(edges).draws["share"]
    class_bars(axes, shares, prob, unit_label(fit.model.units, "dbh"))
    percents = 100 * intervals.weight / intervals.weight.sum()
    measured, _ = np.histogram(intervals.middle, edges, weights=percents)
    axes.plot(measured, "D", color=CLASSICAL, label="Measured")
    axes.set_ylabel("share of the stems (%)")
    canvas.legend_above(figure)
    return figure
