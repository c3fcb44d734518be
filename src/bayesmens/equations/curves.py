"""An equation's posterior as array code: one curve for each draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesmens.equations import forms
from bayesmens.equations.forms import Form, Trees
from bayesmens.inference.grouping import unseen_effects
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves:
    """Draws of an equation, ready to evaluate.

    Every array has the sample as its last axis. A tree's columns broadcast against it: give them a
    last axis of length 1, or a full one where each draw has its own height.

    Attributes
    ----------
    coefficients
        With axes (coefficient, sample), or (coefficient, tree, sample) after `for_groups`.
    power, reference_size
        The residual variance is sigma² · (size / reference_size)^power.
    by_group
        The fitted groups' coefficients.
    directions, group_sds
        With axes (coefficient, effect) and (effect, sample): the population of groups.
    input_factors, output_factor
        From the caller's units to the equation's, and back.
    """

    form: Form
    coefficients: Array
    sigma: Array
    power: Array | float
    reference_size: float = 1.0
    by_group: Mapping[str, Array] = field(default_factory=dict)
    directions: Array | None = None
    group_sds: Array | None = None
    input_factors: Mapping[str, float] = field(default_factory=dict)
    output_factor: float = 1.0

    def normal(self, trees: Trees) -> tuple[Array, Array]:
        """The mean and variance on the regression's scale, in the equation's own units.

        A variance that is the same for all trees is not repeated for each.
        """
        own = {
            name: values * self.input_factors[name] if name in self.input_factors else values
            for name, values in trees.items()
        }
        location = forms.offset_values(self.form, own)
        for coefficient, term in zip(
            self.coefficients, forms.term_values(self.form, own), strict=True
        ):
            location = location + coefficient * term
        variance = self.sigma**2
        if np.any(self.power):
            variance = (
                variance * (forms.tree_size(self.form, own) / self.reference_size) ** self.power
            )
        shape = np.broadcast_shapes(location.shape, variance.shape, np.shape(own["dbh"]))
        return np.broadcast_to(location, shape), variance

    def median(self, trees: Trees) -> Array:
        """The plain back-transform."""
        return self.output_factor * forms.back_transformed(self.form, self.normal(trees)[0])

    def mean(self, trees: Trees) -> Array:
        """The mean of trees of this size."""
        return self.output_factor * forms.response_mean(self.form, *self.normal(trees))

    def moments(self, trees: Trees) -> tuple[Array, Array]:
        """The mean and variance of trees of this size."""
        mean, variance = forms.response_moments(self.form, *self.normal(trees))
        if self.output_factor != 1:
            mean, variance = self.output_factor * mean, self.output_factor**2 * variance
        return mean, np.broadcast_to(variance, mean.shape)

    def new(self, trees: Trees, rng: np.random.Generator) -> Array:
        """One new tree of this size, for each draw."""
        location, variance = self.normal(trees)
        noisy = location + np.sqrt(variance) * rng.standard_normal(location.shape)
        return self.output_factor * forms.back_transformed(self.form, noisy)

    def group_coefficients(self, label: str, seed: int) -> Array:
        """A group's coefficients. An unseen group is one draw from the population for each sample.

        That draw follows from the seed and the label alone, so all the group's trees share it.
        """
        if label in self.by_group:
            return self.by_group[label]
        if self.directions is None or self.group_sds is None:
            return self.coefficients
        return self.coefficients + self.directions @ unseen_effects(label, self.group_sds, seed)

    def for_groups(self, labels: Sequence[str] | Array, seed: int) -> Self:
        """The curves of trees in these groups, one label for each tree."""
        codes, distinct = pd.factorize(np.asarray(labels, dtype=object))
        each = np.stack([self.group_coefficients(label, seed) for label in distinct], axis=1)
        return replace(self, coefficients=each[:, codes])

    def central(self, average: Callable[..., Array] = np.mean) -> Self:
        """One draw, of ``average`` coefficients, in which an unseen group has no effect."""

        def centre(draws: Array) -> Array:
            return average(draws, axis=-1, keepdims=True)

        return replace(
            self,
            coefficients=centre(self.coefficients),
            sigma=np.median(self.sigma, keepdims=True),
            power=float(np.mean(self.power)),
            by_group={label: centre(draws) for label, draws in self.by_group.items()},
            group_sds=None,
        )

    def take(self, samples: Array | slice) -> Self:
        """Some of the draws."""
        return replace(
            self,
            coefficients=self.coefficients[..., samples],
            sigma=self.sigma[samples],
            power=self.power[samples] if isinstance(self.power, np.ndarray) else self.power,
            by_group={label: values[:, samples] for label, values in self.by_group.items()},
            group_sds=None if self.group_sds is None else self.group_sds[:, samples],
        )

    def resized(self, count: int) -> Self:
        """Exactly ``count`` draws, to pair with another fit's: evenly thinned, or recycled."""
        have = len(self.sigma)
        return self.take(
            np.arange(count) * have // count if count <= have else np.arange(count) % have
        )
