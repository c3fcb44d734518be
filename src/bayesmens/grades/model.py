"""A model of lumber grade yields, with its verbs."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmens.grades.classical import GradeRegressions, regress
from bayesmens.grades.data import read_logs
from bayesmens.grades.description import GradeDescription
from bayesmens.grades.fit import GradeFit
from bayesmens.grades.prices import PricesLike, read_prices
from bayesmens.grades.sampling import fit_grades, grades_from_draws
from bayesmens.inference.codec import stored
from bayesmens.inference.cross_validation import CrossValidation, cross_validate, predict_held_out
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("grade_yield")
@dataclass(frozen=True, repr=False)
class GradeYield(GradeDescription, Model[GradeFit, GradeRegressions]):
    """Each grade's share of the lumber in a log, fitted once and priced afterwards.

    Value is linear in the shares, so any price list p turns the shares' coefficients B into those
    of value, Bp. The method is the Forest Products Laboratory's. Logs are taken as independent,
    and each counts once whatever its size.

    Parameters
    ----------
    grades
        The columns that hold each log's lumber by grade, best first, in any one unit.
    predictors
        The numeric columns to regress on, such as diameter. With none, only means are fitted.
    family
        "normal": the shares are multivariate normal about straight lines. "compositional": each
        grade takes none, all or a beta-distributed part of what the better grades leave, so shares
        stay between 0 and 1 and may be zero; its B is the line nearest to its expected shares.
    priors
        For "normal": on any ``<grade>[<term>]``, flat by default; and an inverse gamma on
        ``sigma``, which is that of every grade's variance. For "compositional": on its own rows,
        such as ``share[fas, dib]``, whose defaults are proper and weak.

    Examples
    --------
    >>> import bayesmens as bm
    >>> prices = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
    >>> result = bm.GradeYield(list(prices), ["dib"]).classical(bm.datasets.load("log_grades"))
    >>> result.value(prices, base="common_1").summary()["estimate"].round(4).tolist()
    [0.3295, 0.042]
    """

    def fit(
        self,
        logs: TableLike,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> GradeFit:
        """Sample the posterior.

        Parameters
        ----------
        logs
            A row for each log, with its lumber in each grade, and the predictors.
        sampler
            "nuts" or "gibbs"; or "exact", for the normal family with flat coefficients.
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
        GradeFit
            Draws of each grade's share, to which ``value`` applies any prices.

        Examples
        --------
        >>> import bayesmens as bm
        >>> prices = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
        >>> model = bm.GradeYield(list(prices), ["dib"])
        >>> fit = model.fit(bm.datasets.load("log_grades"), sampler="exact", seed=1)
        >>> round(float(fit.value(prices, base="common_1").loc["dib", "estimate"]), 2)
        0.04
        """
        return super().fit(
            logs,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
            cores=cores,
        )

    def classical(self, logs: TableLike) -> GradeRegressions:
        """The least-squares line of each grade's share, whatever the family."""
        return regress(self, *read_logs(self, *self.open_tables(logs)))

    def to_pymc(self, logs: TableLike, *, prices: PricesLike | None = None) -> "pm.Model":
        """The model, with each log's ``expected_shares`` and, under ``prices``, their ``value``."""
        by_grade = None if prices is None else read_prices(prices, self.grades, None)
        checked = read_logs(self, *self.open_tables(logs))
        from bayesmens.grades.graphs import grade_model

        return grade_model(self, checked, by_grade)

    def cross_validate(
        self,
        logs: TableLike,
        *,
        by: str | None = None,
        folds: int = 5,
        sampler: Sampler = "gibbs",
        draws: int = 500,
        chains: int = 2,
        seed: int | None = None,
        client: Any = None,
    ) -> CrossValidation:
        """Bias, CRPS and coverage on logs that the fit has not seen.

        Parameters
        ----------
        by
            A column whose groups are held out whole; by default each log by itself.
        client
            A ``distributed.Client`` to run the folds on.

        Returns
        -------
        CrossValidation
            Scores of single rows, and of each held-out group's total.
        """
        (table,) = self.open_tables(logs)
        observed = dict(zip(self.grades, read_logs(self, table).shares.T, strict=True))
        groups = np.arange(len(table)) if by is None else self.table(table).labels(by)
        run = Run.of(sampler, draws, chains, seed)
        predict = partial(predict_held_out, self, table.checked(), observed, table.index, groups)
        return cross_validate(predict, groups, folds, run, client=client, row_word="log")

    def _fit(self, run: Run, logs: Table) -> GradeFit:
        return fit_grades(self, run, read_logs(self, logs))

    def _from_draws(self, run: Run, draws: OutsideDraws, /, logs: Table) -> GradeFit:
        return grades_from_draws(self, run, read_logs(self, logs), draws)
