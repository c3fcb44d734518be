"""The gamma family, for skewed plots with zeros.

A plot of relative size w is zero with probability π, and is otherwise gamma with shape w / cv² and
mean w · level / q. The size is 1, x / X̄, or a line in x that is 1 at X̄ and positive over the
sample. With an auxiliary, logit π is a line in x too. q is the share of the sample's size that is
expected in non-zero plots, which makes the level the mean of all plots. As in the normal ratio
model the variance grows with w, so the level stays near Σy / Σw even where the lines are wrong.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesmens.inference.priors import LocationPrior, ScalePrior
from bayesmens.surveys import population
from bayesmens.surveys.naming import rescaled
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array

TILT_SD = 1.5  # of the change in logit π for one SD of x

_MARGIN = 0.05  # the line stays positive this far beyond the range of x


class GammaParameters(NamedTuple):
    """One stratum's parameters.

    ``rise``, in (0, 1), blends a falling line with a rising one. ``stocked`` is q, which follows
    from the others.
    """

    level: Any
    cv: Any
    zero_logit: Any
    tilt: Any
    rise: Any
    stocked: Any


@dataclass(frozen=True, eq=False)
class GammaStratum:
    """One stratum's model. Samplers measure y in ``unit``s, the mean of its non-zero plots.

    The zero share is Beta(``zero_weight``, 1). With no prior the level is flat on the log scale;
    but where every plot is zero, the non-zero mean is log-normal around ``unit``, with SD 1.
    """

    sample: Sample
    kind: str
    unit: float
    level_prior: LocationPrior | None
    cv_prior: ScalePrior
    zero_weight: float

    @property
    def x_centre(self) -> float:
        return x_centre_of(self.sample)

    @property
    def is_borrowing(self) -> bool:
        return self.level_prior is None and not np.nansum(self.sample.y)

    @property
    def scaled_prior(self) -> LocationPrior | None:
        return self.level_prior and rescaled(self.level_prior, 1 / self.unit)

    def observed(self) -> tuple[Array, Array]:
        """y and x of the units that inform the model: a ratio makes y = 0 certain at x = 0."""
        y = self.sample.y
        x = np.ones(len(y)) if self.kind == "mean" else self.sample.x[:, 0]
        kept = self.sample.measured & ((x > 0) | (self.kind != "ratio"))
        return y[kept], x[kept]

    def lines(self, x: Any) -> tuple[Any, Any, Any]:
        """At x: the falling and the rising size, and x in SDs from its mean."""
        if self.kind == "mean":
            return x, x, 0 * x
        centre, seen = self.x_centre, self.sample.x[:, 0]
        standard = (x - centre) / (seen.std() or math.inf)
        if self.kind == "ratio":
            return x / centre, x / centre, standard
        low, high = min(seen.min(), centre), max(seen.max(), centre)
        low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        return (high - x) / (high - centre), (x - low) / (centre - low), standard

    def cells(self) -> Array:
        """For each distinct x: the counts of zeros and of others, Σy, Σ ln y, and `lines`."""
        y, x = self.observed()
        distinct, codes = np.unique(x, return_inverse=True)
        logs = np.log(np.where(y > 0, y / self.unit, 1))
        sums = [np.bincount(codes, values) for values in (y == 0, y > 0, y / self.unit, logs)]
        return np.column_stack([*sums, *self.lines(distinct)])

    def size(self, x: Any, given: GammaParameters) -> Any:
        """The relative size at x."""
        falling, rising, _ = self.lines(x)
        return (1 - given.rise) * falling + given.rise * rising

    def unmeasured_x(self, x_means: list[Any]) -> Any:
        """The mean x of the units to predict, at which they are all taken to stand."""
        share = population.unmeasured_share(self.sample)
        return population.unmeasured_x(self.sample, x_means)[0] / share if x_means else 1.0

    def mean(self, given: GammaParameters, x_means: list[Any], rng: np.random.Generator) -> Array:
        """Draws of the population's mean."""
        sample = self.sample
        rest, known = sample.size - sample.measured.sum(), population.observed_part(sample)
        if not rest:
            return np.full(given.level.shape, known)
        size = population.positive_part(self.size(self.unmeasured_x(x_means), given))
        if math.isinf(rest):
            return given.level * size
        whole = math.ceil(rest)  # a size found from areas need not be whole
        others = rng.binomial(whole, given.stocked.clip(max=1)) * (rest / whole)
        scale = given.level * given.cv**2 / given.stocked
        return known + rng.gamma(others * size / given.cv**2) * scale / sample.size


def x_centre_of(sample: Sample) -> float:
    return sample.x_centre[0] if sample.x.size else math.nan
