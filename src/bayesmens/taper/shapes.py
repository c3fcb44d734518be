"""A taper equation's posterior as array code: the coefficients of any stem, in each draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.inference.grouping import warn_of_near_misses
from bayesmens.inference.linear import RowNames
from bayesmens.inference.linear.fitted_effects import FittedEffects
from bayesmens.inference.quantities import flat_draws
from bayesmens.tables.table import Array
from bayesmens.taper.design import StemContext, TaperDesign


@dataclass(frozen=True, eq=False)
class Shapes:
    """Draws of a taper equation.

    Attributes
    ----------
    coefficients, stem_sds
        With axes (sample, term) and (sample, mode).
    groups
        One for each of the design's factors; none for least squares.
    """

    design: TaperDesign
    coefficients: Array
    sigma: Array
    stem_sds: Array
    groups: tuple[FittedEffects, ...] = ()

    @classmethod
    def of(cls, design: TaperDesign, posterior: xr.Dataset) -> Self:
        def columns(rows: Sequence[str]) -> Array:
            return np.column_stack([flat_draws(posterior[row]) for row in rows])

        groups = tuple(
            FittedEffects.from_posterior(posterior, RowNames(), rows, columns(rows))
            for rows in map(design.sd_rows, design.factors)
        )
        sigma = flat_draws(posterior["sigma"])
        return cls(design, columns(design.terms), sigma, columns(design.sd_rows()), groups)

    def roughened(self) -> Self:
        """With stems that also vary by the part of their sections' scatter that does not cancel.

        That scatter is mostly the stem's own bumps and hollows, and it is in any measured volume.
        """
        scatter = self.sigma[:, None] ** 2 * self.design.roughness
        return replace(self, stem_sds=np.sqrt(self.stem_sds**2 + scatter))

    @property
    def samples(self) -> int:
        return len(self.sigma)

    @cached_property
    def by_feature(self) -> Array:
        """With axes (feature, sample, basis)."""
        return np.ascontiguousarray(self.design.split(self.coefficients)[0])

    @cached_property
    def by_covariate(self) -> Array:
        """With axes (covariate term, sample, basis)."""
        return self.design.split(self.coefficients)[1]

    @cached_property
    def centre(self) -> Array:
        """The posterior mean of `by_feature`."""
        return self.by_feature.mean(axis=1)

    @cached_property
    def covariate_centre(self) -> Array:
        """That of `by_covariate`."""
        return self.by_covariate.mean(axis=1)

    def typical(self, dbh: Array, height: Array, context: StemContext, seed: int) -> Array:
        """The coefficients of stems with no departures of their own: (tree, sample, basis)."""
        by_size = np.tensordot(self.design.features(dbh, height), self.by_feature, axes=1)
        if not self.groups and not self.design.covariates:
            return by_size
        return by_size + self.shifts(context, seed)

    def shifts(
        self, context: StemContext, seed: int, samples: Array | slice = slice(None)
    ) -> Array:
        """What the rows' groups and covariates add to those."""
        total = np.tensordot(context.covariates, self.by_covariate[:, samples], axes=1)
        for group, labels in zip(self.groups, context.labels, strict=False):
            codes, distinct = pd.factorize(labels)
            effects = np.stack([group.of_group(label, seed)[samples] for label in distinct])
            total += (effects @ self.design.group_directions.T)[codes]
        return total

    def departures(self, deviates: Array) -> Array:
        """What a stem's standard normal deviates, with axes (..., sample, mode), add."""
        return (deviates * self.stem_sds) @ self.design.basis.directions.T

    def warn_of_near_misses(self, context: StemContext) -> None:
        for group, labels in zip(self.groups, context.labels, strict=False):
            warn_of_near_misses(labels, np.array(group.labels))
