"""The effects of one grouping factor in prediction, for groups that were fitted and for others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.inference.grouping import unseen_effects
from bayesmens.inference.linear.regression import RowNames
from bayesmens.inference.quantities import flat_draws
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class FittedEffects:
    """A factor's draws, with the chains joined end to end.

    Attributes
    ----------
    labels
        The groups that were fitted.
    effects, sds
        With axes (sample, group, effect) and (sample, effect).
    purpose
        A name that no other factor or equation of the model has, so that their unseen groups are
        drawn independently.
    """

    labels: Sequence[str]
    effects: Array
    sds: Array
    purpose: str

    @classmethod
    def from_posterior(
        cls, posterior: xr.Dataset, names: RowNames, sd_names: Sequence[str], sds: Array
    ) -> Self:
        """From a posterior that holds the `effect_variables` of this factor's ``sd_names``."""
        variables = [posterior[names.standard_effects(name)] for name in sd_names]
        standard = np.stack([flat_draws(variable) for variable in variables], axis=-1)
        labels = variables[0][variables[0].dims[-1]].to_numpy()
        sds = sds.reshape(len(standard), len(sd_names))
        return cls(tuple(map(str, labels)), standard * sds[:, None], sds, names.row(sd_names[0]))

    def of_group(self, label: str, seed: int) -> Array:
        """With axes (sample, effect). An unseen group's follow from the seed and its label."""
        if label in self._places:
            return self.effects[:, self._places[label]]
        return unseen_effects(label, self.sds, seed, self.purpose)

    def of_rows(self, labels: Array, seed: int) -> Array:
        """With axes (row, sample, effect). Rows with one label share their effects."""
        codes, distinct = pd.factorize(np.asarray(labels, dtype=object))
        by_group = np.array([self.of_group(str(label), seed) for label in distinct])
        return by_group.reshape(len(distinct), *self.sds.shape)[codes]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {str(label): place for place, label in enumerate(self.labels)}
