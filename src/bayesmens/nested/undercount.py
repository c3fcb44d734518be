"""The share of a crop that counters miss, and the correction of an estimate for it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical, satterthwaite
from bayesmens.inference.codec import stored
from bayesmens.inference.draws import Draws
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear import Regression
from bayesmens.inference.linear.model import RegressionFit, RegressionModel
from bayesmens.inference.priors import Parameters
from bayesmens.inference.quantities import as_rows, flat_draws, has_heavy_tails, quantity
from bayesmens.inference.run import DEFAULT_TUNE, Sampler
from bayesmens.nested.data import read_levels
from bayesmens.nested.description import level_names
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.report import Report
from bayesmens.tables.table import Array, Table, TableLike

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
class UndercountFit(RegressionFit):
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
            names[i]: quantity(values[i] * ratios, heavy=heavy[i] or has_heavy_tails(ratio))
            for i in np.flatnonzero(_scaled(names))
        }
        return Draws(xr.Dataset(corrected), "Corrected for the undercount")


@stored("undercount")
@dataclass(frozen=True, repr=False)
class Undercount(RegressionModel[UndercountFit, UndercountRatio]):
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
    fit_class = UndercountFit
    classical_class = UndercountRatio
    row_dim = "unit"
    stream = ("undercount",)

    def fit(
        self,
        limbs: TableLike,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> UndercountFit:
        """Sample the posterior.

        Parameters
        ----------
        limbs
            A row for each limb, with both counts.
        sampler
            "nuts", "gibbs" or "exact".
        draws, chains, tune
            Draws kept in each chain, the number of chains, and the steps dropped before them.
        seed
            The same seed gives the same draws. With None, one is chosen and kept in ``run``.
        target_accept
            For NUTS, between 0 and 1. A higher one takes smaller steps, which can cure divergences.
        cores
            How many chains run at once; by default one on each core. No draw depends on it.

        Returns
        -------
        UndercountFit
            Draws of the ratio, which ``correct`` another result.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = Undercount("on_tree_clusters", "stripped_clusters")
        >>> fit = model.fit(bm.datasets.load("filbert_limbs"), sampler="exact", seed=1)
        >>> round(float(fit.summary().loc["ratio", "estimate"]), 1)
        1.2
        """
        return super().fit(
            limbs,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
            cores=cores,
        )

    def _check_options(self) -> None:
        names = [self.counted, self.stripped]
        if not all(isinstance(name, str) for name in names) or names[0] == names[1]:
            raise DataError(f"counted and stripped must name two columns, not {names}.")
        self._set(levels=level_names(self.levels) if self.levels else ())

    @property
    def column_names(self) -> list[str]:
        return [self.counted, self.stripped, *self.levels]

    @property
    def parameters(self) -> Parameters:
        return Parameters(["ratio"], ["sigma"])

    def _regressions(self, table: Table) -> dict[str, Regression]:
        codes = self._units_of_rows(table)
        counted, stripped = (
            np.bincount(codes, table.numbers(column, non_negative=True))
            for column in (self.counted, self.stripped)
        )
        table.refuse(
            counted[codes] == 0,
            self.counted,
            "is zero, which has no ratio (sum the limbs in larger units, with levels=),",
        )
        regression = Regression(
            design=counted[:, None],
            response=stripped,
            terms=("ratio",),
            weights=1 / counted,
            what="stripped units",
        )
        return {"stripped": regression}

    def _units_of_rows(self, table: Table, regression: Regression | None = None) -> Array:
        return read_levels(table, self.levels)[-1].codes if self.levels else np.arange(len(table))

    def _describe(self) -> list[str]:
        return [f"Undercount: {self.stripped} = ratio × {self.counted}"]


def _scaled(rows: Sequence[str] | pd.Index) -> list[bool]:
    flags = [str(row).partition("[")[0] in _SCALED for row in rows]
    if not any(flags):
        raise DataError("This result has no mean or total to correct.")
    return flags


class UndercountReport(Report[UndercountFit]):
    """The report on an `Undercount`."""

    title = "Undercount"
    classical_name = "Ratio of the sums"

    def unit(self, row: str) -> str:
        return "true per counted" if row == "ratio" else "true per √counted"

    def findings(self) -> list[str]:
        return [f"To correct a count, multiply it by {self.stated('ratio', '')}."]

    def included(self) -> list[str]:
        return ["Sampling error in the limbs that were stripped."]

    def left_out(self) -> list[str]:
        return ["Differences between these limbs and counters and those of the survey."]


FAMILY = Family(
    model=Undercount,
    example=packaged_example(__package__, "undercount.toml"),
    report=UndercountReport,
)
