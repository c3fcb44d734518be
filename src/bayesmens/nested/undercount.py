"""The share of a crop that counters miss, and the correction of an estimate for it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical, estimate_table, satterthwaite
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear import Regression, sample_regressions
from bayesmens.inference.model import Model
from bayesmens.inference.prediction import Draws
from bayesmens.inference.priors import check_priors, location_prior, scale_prior
from bayesmens.inference.quantities import as_rows, flat_draws, quantity
from bayesmens.inference.run import Run
from bayesmens.nested.nesting import level_names, read_levels
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm

_SCALED = ("mean", "total")  # the rows that a ratio corrects, with or without a [label]


@stored("undercount_ratio")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UndercountRatio(Classical):
    """The ratio of the sums, with its standard error."""

    def correct(self, survey: Classical) -> Classical:
        """A classical result's means and totals times the ratio, with both errors.

        The two are taken as independent, and the degrees of freedom are Satterthwaite's.
        """
        if not isinstance(survey, Classical):
            raise DataError("A classical ratio corrects a classical result. Use a fit on a fit.")
        rows = survey.estimates[_scaled(survey.estimates.index)]
        ratio = self.estimates.loc["ratio"]
        own, added = (ratio["estimate"] * rows["sd"]) ** 2, (rows["estimate"] * ratio["sd"]) ** 2
        columns = {
            "estimate": ratio["estimate"] * rows["estimate"],
            "sd": np.sqrt(own + added),
            "df": satterthwaite([own, added], np.broadcast_arrays(rows["df"], ratio["df"])),
        }
        return Classical(estimates=pd.DataFrame(columns | {"interval": "t"}))


@stored("undercount_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UndercountFit(Fit):
    """Draws of the ratio of true to counted."""

    classical: UndercountRatio

    def correct(self, survey: Fit | Draws) -> Draws:
        """A fit's means and totals times the ratio, draw by draw.

        The two are taken as independent. ``survey`` must be of the counts as they were made.
        """
        if not isinstance(survey, Fit | Draws):
            raise DataError("A fit corrects a fit or draws. For a classical result use .classical.")
        names, values, heavy = as_rows(
            survey.posterior if isinstance(survey, Fit) else survey.draws
        )
        ratio = self.posterior["ratio"]
        ratios = np.resize(flat_draws(ratio), values.shape[1:])
        corrected = {
            names[i]: quantity(values[i] * ratios, heavy=heavy[i] or "heavy_tails" in ratio.attrs)
            for i in np.flatnonzero(_scaled(names))
        }
        return Draws(xr.Dataset(corrected), "Corrected for the undercount")


@stored("undercount")
@dataclass(frozen=True, repr=False)
class Undercount(Model[UndercountFit, UndercountRatio]):
    """The ratio of true to counted, from limbs that were counted and then stripped.

    stripped ~ N(ratio · counted, sigma² · counted), for which the least-squares ratio is that of
    the sums (Wigton, section VII). The limbs should be a random subsample of the survey's.

    Parameters
    ----------
    counted, stripped
        The columns of the two counts, in a table with one row for each limb.
    levels
        Columns, outer first, whose innermost units are summed first: ``["block", "tree"]``.
        Use it when limbs of one tree are missed alike, or when a limb was counted as zero.
    priors
        On ``ratio`` and ``sigma``.

    Examples
    --------
    >>> import bayesmens as bm
    >>> model = Undercount("on_tree_clusters", "stripped_clusters")
    >>> summary = model.classical(bm.datasets.load("filbert_limbs")).summary()
    >>> round(float(summary.loc["ratio", "estimate"]), 3)
    1.155
    """

    counted: str
    stripped: str
    _: KW_ONLY
    levels: Sequence[str] = ()

    table_names = ("limbs",)

    def __post_init__(self) -> None:
        super().__post_init__()
        names = [self.counted, self.stripped]
        if not all(isinstance(name, str) for name in names) or names[0] == names[1]:
            raise DataError(f"counted and stripped must name two columns, not {names}.")
        object.__setattr__(self, "levels", level_names(self.levels) if self.levels else ())
        check_priors(self.priors, locations=["ratio"], scales=["sigma"])

    def classical(self, limbs: TableLike) -> UndercountRatio:
        """The ratio of the sums."""
        return _ratio(self._regression(Table(limbs, "limbs", self.columns)))

    def to_pymc(self, limbs: TableLike) -> "pm.Model":
        """The model with the stripped counts observed."""
        regression = self._regression(Table(limbs, "limbs", self.columns))
        import pymc as pm

        from bayesmens.inference.linear.generative import add_regression

        with pm.Model() as model:
            add_regression(regression, "stripped", row_dim="unit")
        return model

    def _fit(self, run: Run, limbs: TableLike) -> UndercountFit:
        table = Table(limbs, "limbs", self.columns)
        regression = self._regression(table)
        # Streams of its own: a survey fitted with the same seed must not share its noise.
        (draws,), statistics = sample_regressions([regression], run.part("undercount"))
        is_tiny = regression.least_squares.df <= 2 and not self.priors
        posterior = {
            "ratio": quantity(draws.coefficients[..., 0], heavy=is_tiny),
            "sigma": quantity(draws.sigma, heavy=is_tiny),
        }
        return UndercountFit(
            model=self,
            run=run,
            posterior=xr.Dataset(posterior),
            classical=_ratio(regression),
            sample_stats=statistics,
            data={"limbs": table.checked()},
        )

    def _regression(self, table: Table) -> Regression:
        codes = read_levels(table, self.levels)[-1].codes if self.levels else np.arange(len(table))
        counted, stripped = (
            np.bincount(codes, table.numbers(column, non_negative=True))
            for column in (self.counted, self.stripped)
        )
        table.refuse(
            counted[codes] == 0,
            self.counted,
            "is zero, which has no ratio (sum the limbs in larger units, with levels=),",
        )
        return Regression(
            design=counted[:, None],
            response=stripped,
            terms=("ratio",),
            weights=1 / counted,
            priors=(location_prior(self.priors, "ratio"),),
            sigma_prior=scale_prior(self.priors, "sigma"),
            what="stripped units",
        )

    def _describe(self) -> list[str]:
        return [f"Undercount: {self.stripped} = ratio × {self.counted}"]


def _ratio(regression: Regression) -> UndercountRatio:
    return UndercountRatio(estimates=estimate_table(regression.least_squares.estimates()))


def _scaled(rows: Sequence[str] | pd.Index) -> list[bool]:
    flags = [str(row).partition("[")[0] in _SCALED for row in rows]
    if not any(flags):
        raise DataError("This result has no mean or total to correct.")
    return flags
