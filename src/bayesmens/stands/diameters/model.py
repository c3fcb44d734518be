"""The description and fit of one stand's Weibull."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import check_choice, warn
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.model import Model, refuse_sampler
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.prediction import Draws
from bayesmens.inference.priors import (
    LocationPrior,
    StudentT,
    check_priors,
    location_prior,
    location_table,
)
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.stands.diameters.likelihood import PARAMETERS, coordinates_for, maximum_likelihood
from bayesmens.stands.diameters.tally import Tally, read_tally
from bayesmens.stands.plots import percentile_93
from bayesmens.stands.prediction import class_edges
from bayesmens.stands.weibull import Weibull, recovered
from bayesmens.tables.options import number
from bayesmens.tables.table import Table, TableLike
from bayesmens.tables.units import UnitsLike, as_units, unit_label

if TYPE_CHECKING:
    import pymc as pm

_D93_HAZARD = -np.log(0.07)
_SHAPE_PRIOR = StudentT(3, 0, 5)


@stored("diameter_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DiameterFit(Fit):
    """The posterior of a `DiameterDistribution`."""

    model: "DiameterDistribution"

    def class_shares(self, edges: ArrayLike) -> Draws:
        """The share of the stems in each class between ``edges``."""
        limits = class_edges(edges)
        a, b, c = (self.posterior[name].to_numpy()[..., None] for name in PARAMETERS)
        shares = -np.diff(Weibull(a, b, c, self.model.min_dbh).share_above(limits), axis=-1)
        labels = [f"{low:g}–{high:g}" for low, high in pairwise(limits)]
        return Draws(
            xr.Dataset({"share": quantity(shares, {"dbh_class": labels})}), "Share of the stems"
        )


@stored("diameter_distribution")
@dataclass(frozen=True, kw_only=True, repr=False)
class DiameterDistribution(Model[DiameterFit, Classical]):
    """A three-parameter Weibull for one stand's diameters: location a, scale b and shape c.

    The table has ``dbh``, or ``lower`` and ``upper`` for classes; ``count`` if a row is several
    trees; and ``expansion`` if trees stand for unequal numbers of stems.

    A diameter is taken as the interval that it was rounded from. That keeps the likelihood bounded,
    where the density's is infinite as the location nears the smallest tree with a shape below 1.

    Parameters
    ----------
    min_dbh
        The limit of measurement, at which the distribution is truncated.
    resolution
        The step that ``dbh`` was recorded to. By default 1 mm, or 0.1 in; if every diameter lies
        on a coarser grid, that grid's step, with a warning.
    priors
        Normal or Student-t, cut to the parameter's range. By default ``a`` is uniform up to the
        smallest tree, and ``b`` and ``c`` are half-t with 3 df, scaled by the mean dbh and by 5.

    Examples
    --------
    >>> tally = {"lower": [5, 10, 15, 20], "upper": [10, 15, 20, 25], "count": [9, 31, 26, 6]}
    >>> fit = DiameterDistribution(min_dbh=5).fit(tally, sampler="gibbs", seed=1)
    """

    min_dbh: float = 0
    resolution: float | None = None
    units: UnitsLike = "metric"

    table_names: ClassVar[tuple[str, ...]] = ("trees",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "units", as_units(self.units))
        number("min_dbh", self.min_dbh, at_least=0)
        if self.resolution is not None:
            number("resolution", self.resolution, above=0)
        check_priors(self.priors, locations=PARAMETERS, scales=())

    def classical(self, trees: TableLike, *, estimator: str = "ml") -> Classical:
        """Maximum likelihood ("ml"), or parameter "recovery" from the sample's own totals."""
        check_choice("estimator", estimator, ("ml", "recovery"))
        return self._classical(self._tally(Table(trees, "trees", self.columns)), estimator)

    def to_pymc(self, trees: TableLike) -> "pm.Model":
        """The model, with the trees of each interval as its observed variable."""
        from bayesmens.stands.diameters.graph import generative_model

        tally = self._tally(Table(trees, "trees", self.columns))
        return generative_model(tally, self._all_priors(tally))

    def _fit(self, run: Run, trees: TableLike) -> DiameterFit:
        refuse_sampler(run.sampler, "the three-parameter Weibull", ("nuts", "gibbs"))
        table = Table(trees, "trees", self.columns)
        tally = self._tally(table)
        priors = location_table(self._all_priors(tally))
        coordinates = coordinates_for(tally, priors)
        if run.sampler == "gibbs":
            from bayesmens.stands.diameters.gibbs import sample_gibbs

            draws, statistics = sample_gibbs(tally, priors, coordinates, run)
        else:
            from bayesmens.stands.diameters.graph import weibull_target

            values, statistics = sample_nuts(
                weibull_target(tally, priors, coordinates), run, target_accept=0.99
            )
            draws = values["parameters"]
        variables = {name: draws[..., k] for k, name in enumerate(PARAMETERS)}
        variables["d93"] = Weibull(**variables, limit=self.min_dbh).at_hazard(_D93_HAZARD)
        return DiameterFit(
            model=self,
            run=run,
            posterior=xr.Dataset({name: quantity(values) for name, values in variables.items()}),
            classical=self._classical(tally, "ml"),
            sample_stats=statistics,
            data={"trees": table.checked()},
        )

    def _classical(self, tally: Tally, estimator: str) -> Classical:
        if estimator == "ml":
            rows = maximum_likelihood(tally)
            a, b, c = (np.array(rows[name].estimate) for name in PARAMETERS)
            weibull = Weibull(a, b, c, self.min_dbh)
        else:
            dq = np.sqrt(np.average(tally.middle**2, weights=tally.weight))
            d93 = percentile_93(tally.middle, tally.weight, np.zeros(len(tally.weight)))[0]
            weibull, fallback = recovered(tally.middle.min() / 2, dq, d93, self.min_dbh)
            if fallback:
                warn("No Weibull has both this basal area and this D93, so D93 is given up.")
            rows = {name: Estimate(float(getattr(weibull, name))) for name in PARAMETERS}
        rows["d93"] = Estimate(float(weibull.at_hazard(_D93_HAZARD)))
        return Classical(estimates=estimate_table(rows))

    def _tally(self, table: Table) -> Tally:
        return read_tally(table, self.resolution, self.min_dbh, self.units)

    def _all_priors(self, tally: Tally) -> list[LocationPrior | None]:
        defaults = (
            None,
            StudentT(3, 0, np.average(tally.middle, weights=tally.weight)),
            _SHAPE_PRIOR,
        )
        return [
            location_prior(self.priors, name) or default
            for name, default in zip(PARAMETERS, defaults, strict=True)
        ]

    def _describe(self) -> list[str]:
        return [
            f"DiameterDistribution: a Weibull of the stems from {self.min_dbh:g} "
            f"{unit_label(self.units, 'dbh')}"
        ]
