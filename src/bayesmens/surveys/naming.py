"""The names of a survey's rows, and the priors that are keyed by them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bayesmens.errors import DataError, listing
from bayesmens.inference.priors import (
    LocationPrior,
    Normal,
    Prior,
    ScalePrior,
    location_prior,
    scale_prior,
)
from bayesmens.inference.quantities import variable_name
from bayesmens.surveys.sample import Sample

LEVELS = ("mean", "total", "ratio")


def row_name(stem: str, *labels: str) -> str:
    """``stem[label, label]``, leaving out empty labels."""
    given = [label for label in labels if label]
    return f"{stem}[{', '.join(given)}]" if given else stem


def parameter_name(stem: str, *labels: str) -> str:
    """The `row_name` as PyMC takes it."""
    return variable_name(row_name(stem, *labels))


def slope_labels(auxiliaries: Sequence[str]) -> Sequence[str]:
    """A lone slope needs no label."""
    return auxiliaries if len(auxiliaries) > 1 else [""] * len(auxiliaries)


@dataclass(frozen=True)
class ResponsePriors:
    """One response's priors. A name with no stratum serves each that has none of its own.

    ``x_means`` turns a prior on a ratio into one on a mean, by stratum, for a model that has no x.
    """

    priors: Mapping[str, Prior]
    prefix: str = ""
    x_means: Mapping[str, float] = field(default_factory=dict)

    def scale(self, stem: str, label: str) -> ScalePrior | None:
        """The prior on an SD."""
        return scale_prior(self.priors, self._key(stem, label))

    def location(self, stem: str, label: str) -> LocationPrior | None:
        """The prior on a coefficient."""
        return location_prior(self.priors, self._key(stem, label))

    def slope(self, label: str, auxiliary: str) -> LocationPrior | None:
        """The prior on a slope."""
        return location_prior(self.priors, self._key("slope", label, auxiliary))

    def level(self, sample: Sample, *, as_ratio: bool) -> LocationPrior | None:
        """The prior on the model's mean or ratio, whichever of mean, total and ratio it is on."""
        x_mean = self.x_means.get(sample.label, sample.x_centre[0] if sample.x.size else math.nan)
        to_mean = {"mean": 1.0, "total": 1 / sample.size, "ratio": x_mean}
        keys = {stem: self._key(stem, sample.label) for stem in LEVELS}
        given = {stem: p for stem, key in keys.items() if (p := location_prior(self.priors, key))}
        if len(given) > 1:
            both = listing([keys[stem] for stem in given])
            raise DataError(f"The priors on {both} are priors on one parameter. Keep one.")
        for stem, prior in given.items():
            return rescaled(prior, to_mean[stem] / (x_mean if as_ratio else 1))
        return None

    def of_residuals(self, stem: str, origin: float, factor: float) -> "ResponsePriors":
        """For a model whose mean is ``factor`` times the row ``stem`` less its ``origin``."""
        priors, row = dict(self.priors), self.prefix + stem
        if (prior := location_prior(priors, row)) is None:
            return self
        del priors[row]
        moved = rescaled(replace(prior, mean=prior.mean - origin), factor)
        return replace(self, priors=priors | {self.prefix + "mean": moved})

    def _key(self, stem: str, label: str, *more: str) -> str:
        own = row_name(self.prefix + stem, label, *more)
        return own if own in self.priors else row_name(self.prefix + stem, *more)


def rescaled(prior: LocationPrior, factor: float) -> LocationPrior:
    """The prior on ``factor`` times the parameter."""
    if isinstance(prior, Normal):
        return Normal(prior.mean * factor, prior.sd * math.fabs(factor))
    return replace(prior, mean=prior.mean * factor, scale=prior.scale * math.fabs(factor))
