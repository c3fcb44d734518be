"""An equation's posterior as array code: one curve for each draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesmens.equations import forms
from bayesmens.equations.context import TreeContext, labels_in
from bayesmens.equations.forms import Form, Trees
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.linear.fitted_effects import FittedEffects
from bayesmens.inference.samples import thinned_or_recycled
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
    effects, directions
        Each grouping factor's effects, and how they move the coefficients, with axes
        (coefficient, effect).
    covariates
        The terms that `at` has bound, with axes (tree, 1).
    input_factors, output_factor
        From the caller's units to the equation's, and back.
    """

    form: Form
    coefficients: Array
    sigma: Array
    power: Array | float
    reference_size: float = 1.0
    errors: ErrorLaw = forms.NORMAL_ERRORS
    effects: tuple[FittedEffects, ...] = ()
    directions: Array | None = None
    covariates: Trees = field(default_factory=dict)
    input_factors: Mapping[str, float] = field(default_factory=dict)
    output_factor: float = 1.0

    def normal(self, trees: Trees) -> tuple[Array, Array]:
        """The mean and variance on the regression's scale, in the equation's own units.

        A variance that is the same for all trees is not repeated for each. For Student-t errors it
        is their squared scale.
        """
        own = {
            name: values * self.input_factors[name] if name in self.input_factors else values
            for name, values in {**self.covariates, **trees}.items()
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
        return self.output_factor * forms.response_mean(self.form, *self.normal(trees), self.errors)

    def moments(self, trees: Trees) -> tuple[Array, Array]:
        """The mean and variance of trees of this size."""
        mean, variance = forms.response_moments(self.form, *self.normal(trees), self.errors)
        if self.output_factor != 1:
            mean, variance = self.output_factor * mean, self.output_factor**2 * variance
        return mean, np.broadcast_to(variance, mean.shape)

    def new(self, trees: Trees, rng: np.random.Generator) -> Array:
        """One new tree of this size, for each draw."""
        location, variance = self.normal(trees)
        errors = self.errors.from_normal(rng.standard_normal(location.shape))
        noisy = location + np.sqrt(variance) * errors
        return self.output_factor * forms.back_transformed(self.form, noisy)

    def group_coefficients(self, key: str, seed: int) -> Array:
        """The coefficients of trees whose groups have this key; "" is unseen in every factor.

        An unseen group is one draw from its population for each sample. That draw follows from the
        seed and the label alone, so all the group's trees share it.
        """
        return self.for_groups([key], seed).coefficients[:, 0]

    def for_groups(self, keys: Sequence[str] | Array, seed: int) -> Self:
        """The curves of trees in these groups, with one key for each tree."""
        codes, distinct = pd.factorize(np.asarray(keys, dtype=object))
        each = np.repeat(self.coefficients[:, None], len(distinct), axis=1)
        if self.directions is not None and self.effects:
            labels = np.array([labels_in(key, len(self.effects)) for key in distinct], dtype=object)
            pairs = zip(self.effects, labels.T, strict=True)
            effects = sum(factor.of_rows(own, seed) for factor, own in pairs)
            each += np.moveaxis(effects @ self.directions.T, -1, 0)
        return replace(self, coefficients=each[:, codes], effects=())

    def at(self, context: TreeContext, rows: Array | slice, seed: int) -> Self:
        """The curves of some trees, given their groups and covariates. They need only sizes."""
        curves = self if context.groups is None else self.for_groups(context.groups[rows], seed)
        covariates = {term: values[rows, None] for term, values in context.covariates.items()}
        return replace(curves, covariates=covariates)

    def central(self, average: Callable[..., Array] = np.mean) -> Self:
        """One draw, of ``average`` coefficients, in which an unseen group has no effect."""
        effects = (
            replace(
                factor,
                effects=average(factor.effects, axis=0, keepdims=True),
                sds=np.zeros_like(factor.sds[:1]),
            )
            for factor in self.effects
        )
        return replace(
            self,
            coefficients=average(self.coefficients, axis=-1, keepdims=True),
            sigma=np.median(self.sigma, keepdims=True),
            power=float(np.mean(self.power)),
            effects=tuple(effects),
        )

    def take(self, samples: Array | slice) -> Self:
        """Some of the draws."""
        effects = (
            replace(factor, effects=factor.effects[samples], sds=factor.sds[samples])
            for factor in self.effects
        )
        return replace(
            self,
            coefficients=self.coefficients[..., samples],
            sigma=self.sigma[samples],
            power=self.power[samples] if isinstance(self.power, np.ndarray) else self.power,
            effects=tuple(effects),
        )

    def resized(self, count: int) -> Self:
        """Exactly ``count`` draws, to pair with another fit's: evenly thinned, or recycled."""
        return self.take(thinned_or_recycled(len(self.sigma), count))
