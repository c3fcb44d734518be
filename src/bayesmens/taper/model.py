"""A taper equation, with its verbs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmens.inference.codec import stored
from bayesmens.inference.cross_validation import CrossValidation, cross_validate
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.tables.table import Table, TableLike
from bayesmens.taper.classical import TaperClassical
from bayesmens.taper.cross_validation import Folds, held_out_groups, measured_yields
from bayesmens.taper.data import Sections, read_sections
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.design import TaperDesign, full_regression, plain_regression
from bayesmens.taper.fit import TaperFit
from bayesmens.taper.products import Plan, Product
from bayesmens.taper.sampling import fit_from_draws, fit_taper

if TYPE_CHECKING:
    import pymc as pm


@stored("taper_equation")
@dataclass(frozen=True, repr=False)
class TaperEquation(TaperDescription, Model[TaperFit, TaperClassical]):
    """A stem's diameter at any height, from its dbh and total height.

    diameter / dbh is a regression on relative height. Each stem departs from the mean profile in
    its fullness, its butt and two waves, and under bark also in its level.

    Parameters
    ----------
    form
        "spline", whose shape changes with the tree's size; or "polynomial", the
        classical one of the fifth degree, which gives trees of all sizes one shape.
    group
        A column, such as plot or species, whose groups get partially pooled shapes; a list of
        crossed ones; or nested ones, as in "stand/plot".
    covariates
        Further columns, numbers or labels, on which the shape depends.
    bark
        Whether the sections are "over" or "under" bark; dbh is over bark in either case. By
        default they are under bark if at breast height they are typically below 98% of the dbh.
    breast_height
        By default 1.3 m, or 4.5 ft.
    units
        "metric", "imperial" or a `Units`. Diameters are in the unit of dbh.
    exclude
        Rows to leave out, by a column of theirs: ``{"status": ["dead"]}``.
    priors
        By summary row: ``b1``, ``fullness:dbh_to_height``, ``sigma``, ``tree_sd[fullness]``, ….

    Examples
    --------
    >>> import bayesmens as bm
    >>> model = bm.TaperEquation(columns={"diameter": "diameter_inside_bark"})
    >>> model.classical(bm.datasets.load("simulated_stem_sections")).design.basis.bark
    'under'
    """

    def fit(
        self,
        sections: TableLike,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> TaperFit:
        """Sample the posterior.

        Parameters
        ----------
        sections
            A row for each measured diameter: ``tree``, ``dbh``, ``height``, ``section_height``,
            ``diameter``, and any groups and covariates.
        sampler
            "nuts" or "gibbs".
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
        TaperFit
            The draws, which give diameters, heights, volumes and products.

        Examples
        --------
        >>> import bayesmens as bm
        >>> sections = bm.datasets.load("simulated_stem_sections")
        >>> taper = bm.TaperEquation().fit(sections, sampler="gibbs", seed=1)
        >>> tree = {"dbh": 30, "height": 24}
        >>> round(taper.diameter_at(tree, 1.3, seed=1).summary()["estimate"].item(), 6)
        30.0
        """
        return super().fit(
            sections,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
            cores=cores,
        )

    def classical(self, sections: TableLike) -> TaperClassical:
        """Ordinary least squares. Stems, groups and priors play no part."""
        checked = self._read(sections)
        stated = plain_regression(self, checked)
        fit = stated.regression.least_squares
        return TaperClassical.of(self, stated.design, fit, len(checked.labels))

    def to_pymc(self, sections: TableLike) -> "pm.Model":
        """The generative model, with an observed ``diameter`` for each section that is fitted.

        The trees' ``dbh`` and ``height`` and each ``section_height`` are ``pm.Data``. It also holds
        each tree's ``shape`` and whole ``volume``, and each section's ``diameter_mean``.
        """
        checked = self._read(sections)
        stated = full_regression(self, checked)
        from bayesmens.taper.graphs import taper_model

        return taper_model(self, stated, checked)

    def cross_validate(
        self,
        sections: TableLike,
        *,
        by: str = "tree",
        products: Sequence[Product] | None = None,
        stump: float | None = None,
        folds: int = 5,
        sampler: Sampler = "gibbs",
        draws: int = 500,
        chains: int = 2,
        seed: int | None = None,
        client: Any = None,
    ) -> CrossValidation:
        """Bias, CRPS and coverage on stems that the fit has not seen.

        Parameters
        ----------
        by
            A column whose groups are held out whole.
        products, stump
            As in `TaperFit.predict`. A held-out stem is cut along straight lines between its own
            sections, with a cone above them.
        client
            A ``distributed.Client`` to run the folds on.

        Returns
        -------
        CrossValidation
            Scores of each stem's volume and products, of their totals by group, and of each
            section's ``diameter``.
        """
        checked = self._read(sections)
        design = TaperDesign.of(self, checked)
        plan = Plan.of(self, products, stump, design.largest)
        groups = held_out_groups(self, checked, by)
        predict = Folds(
            model=replace(self, bark=checked.bark, exclude=None),
            table=checked.table.checked(),
            plan=plan,
            rows=checked.table.index.to_numpy(),
            stems=np.array(checked.labels, dtype=object)[checked.stem],
            groups=groups,
            diameters=checked.diameter,
            is_first=np.isin(np.arange(len(groups)), checked.first),
            yields=measured_yields(self, checked, plan),
        )
        return cross_validate(
            predict, groups, folds, Run.of(sampler, draws, chains, seed), client=client
        )

    def _read(self, sections: TableLike) -> Sections:
        return read_sections(self, *self.open_tables(sections))

    def _fit(self, run: Run, sections: Table) -> TaperFit:
        return fit_taper(self, run, read_sections(self, sections))

    def _from_draws(self, run: Run, draws: OutsideDraws, /, sections: Table) -> TaperFit:
        return fit_from_draws(self, run, read_sections(self, sections), draws)
