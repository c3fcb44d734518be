"""The gamma family, for skewed plots with zeros.

A plot of relative size w is zero with probability π, and is otherwise gamma with shape w / cv² and
mean w · level / q. The size is 1, x / X̄, or a line in x that is 1 at X̄ and positive over the
sample. With an auxiliary, logit π is a line in x too. q is the share of the sample's size that is
expected in non-zero plots, which makes the level the mean of all plots. As in the normal ratio
model the variance grows with w, so the level stays near Σy / Σw even where the lines are wrong.

Strata share what they know of their cv, whose logarithms are normal about a typical one. And the
default priors of H strata together weigh as those of one: each stratum's level has a long upper
tail, and under H full priors these would add up to far too much.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesmens.inference.priors import HalfStudentT, LocationPrior, LogNormal, Normal, ScalePrior
from bayesmens.surveys import population
from bayesmens.surveys.naming import parameter_name, rescaled
from bayesmens.surveys.parameters import STANDARD_NORMAL, Parameter, Values
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array

TILT_SD = 1.5  # of the change in logit π for one SD of x
CV_PRIOR = HalfStudentT(10, 1)  # on a stratum's cv, or on the typical one
SPREAD_PRIOR = HalfStudentT(30, 0.5)  # on the SD of the strata's ln cv
SHARED = ("typical_cv", "cv_spread")

_LEAST_STOCKED_WEIGHT = 0.05  # below this the share of stocked plots can underflow
_BLOCK = 256  # values of x taken at a time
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


class GammaDraws(NamedTuple):
    """Each stratum's draws, and those of the `SHARED` parameters."""

    strata: list[GammaParameters]
    shared: tuple[Array, Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class GammaStratum:
    """One of ``count`` strata. Samplers measure y in ``unit``s, the mean of its non-zero plots.

    The zero share is Beta(`zero_weight`, `stocked_weight`). With no prior, the log of the non-zero
    mean has a density that falls at the rate `level_power`; but where every plot is zero, it is
    normal around that of ``unit``, with SD 1. With no ``cv_prior`` the cv is shared.
    """

    sample: Sample
    kind: str
    unit: float
    level_prior: LocationPrior | None
    cv_prior: ScalePrior | None
    count: int
    prefix: str = ""

    @property
    def zero_weight(self) -> float:
        return 0.5 / self.count

    @property
    def stocked_weight(self) -> float:
        return 1.0 if self.level_prior else max(1 / self.count, _LEAST_STOCKED_WEIGHT)

    @property
    def level_power(self) -> float:
        return 0.0 if self.level_prior or self.is_borrowing else 1 - 1 / self.count

    @property
    def x_centre(self) -> float:
        return self.sample.x_centre[0]

    @property
    def is_borrowing(self) -> bool:
        return self.level_prior is None and not np.nansum(self.sample.y)

    @property
    def scaled_prior(self) -> LocationPrior | None:
        return self.level_prior and rescaled(self.level_prior, 1 / self.unit)

    @property
    def informative(self) -> Array:
        """The units that inform the model: a ratio makes y = 0 certain at x = 0."""
        sample = self.sample
        return sample.measured & (sample.x[:, 0] > 0) if self.kind == "ratio" else sample.measured

    def observed(self) -> tuple[Array, Array]:
        """Their y and x."""
        y = self.sample.y
        x = np.ones(len(y)) if self.kind == "mean" else self.sample.x[:, 0]
        return y[self.informative], x[self.informative]

    def name(self, stem: str) -> str:
        return parameter_name(self.prefix + stem, self.sample.label)

    def parameters(self) -> list[Parameter]:
        """Those of `to_pymc`, but for the two that strata share."""
        found = [
            Parameter(self.name("zero_share"), "share", (self.zero_weight, self.stocked_weight))
        ]
        if self.kind != "mean":
            found.append(Parameter(self.name("zero_tilt"), "location", Normal(0, TILT_SD)))
        if self.kind == "regression":
            found.append(Parameter(self.name("rise"), "share", (1, 1)))
        if self.level_prior is not None:
            prior = replace(self.level_prior, lower=0)
            found.append(Parameter(self.name("level"), "location", prior))
        elif self.is_borrowing:
            found.append(Parameter(self.name("stocked_mean"), "scale", LogNormal(self.unit, 1)))
        else:
            found.append(Parameter(self.name("level"), "scale"))
        if self.cv_prior is None:
            return [*found, Parameter(self.name("cv_z"), "location", STANDARD_NORMAL)]
        return [*found, Parameter(self.name("cv"), "scale", self.cv_prior)]

    def named(self, given: GammaParameters, shared: tuple[Array, Array]) -> dict[str, Array]:
        """A sampler's draws, as the `parameters` have them."""
        from scipy.special import expit

        values = {
            "zero_share": expit(given.zero_logit.clip(-700, 36)),
            "zero_tilt": given.tilt,
            "rise": given.rise,
            "level": given.level,
            "stocked_mean": given.level / given.stocked,
            "cv": given.cv,
            "cv_z": np.log(given.cv / shared[0]) / shared[1],
        }
        by_name = {self.name(stem): draws for stem, draws in values.items()}
        return {parameter.name: by_name[parameter.name] for parameter in self.parameters()}

    def read(self, values: Values) -> GammaParameters:
        """The stratum's parameters, from draws or from PyMC variables."""
        zero_share = values[self.name("zero_share")]
        tilt = values.get(self.name("zero_tilt"), 0 * zero_share)
        rise = values.get(self.name("rise"), 0 * zero_share)
        if self.cv_prior is None:
            typical, spread = (values[parameter_name(self.prefix + name)] for name in SHARED)
            cv = typical * np.exp(spread * values[self.name("cv_z")])
        else:
            cv = values[self.name("cv")]
        given = GammaParameters(None, cv, np.log(zero_share) - np.log1p(-zero_share), tilt, rise, 1)
        distinct, counts = np.unique(self.observed()[1], return_counts=True)
        stocked, whole = 0.0, 0.0
        for start in range(0, len(distinct), _BLOCK):
            own = slice(start, start + _BLOCK)
            chance, size = self.chance_and_size(distinct[own], given)
            stocked = stocked + (counts[own] * size * chance).sum(axis=-1)
            whole = whole + (counts[own] * size).sum(axis=-1)
        stocked = stocked / whole
        if self.is_borrowing:
            return given._replace(
                level=values[self.name("stocked_mean")] * stocked, stocked=stocked
            )
        return given._replace(level=values[self.name("level")], stocked=stocked)

    def chance_and_size(self, x: Any, given: GammaParameters) -> tuple[Any, Any]:
        """Along a last axis of x: the chance that a plot is not zero, and its relative size."""
        falling, rising, standard = self.lines(x)
        odds = np.exp(given.zero_logit[..., None] + given.tilt[..., None] * standard)
        return 1 / (1 + odds), falling + given.rise[..., None] * (rising - falling)

    def row_laws(self, x: Any, given: GammaParameters) -> tuple[Any, Any, Any]:
        """Along a last axis of x: that chance, and the shape and rate of a non-zero plot."""
        chance, size = self.chance_and_size(x, given)
        rate = given.stocked / (given.level * given.cv**2)
        return chance, size / given.cv[..., None] ** 2, rate[..., None] + 0 * size

    def lines(self, x: Any) -> tuple[Any, Any, Any]:
        """At x: the falling and the rising size, and x in SDs from its mean."""
        if self.kind == "mean":
            return x, x, 0 * x
        centre, seen = self.x_centre, self.sample.x[:, 0]
        standard = (x - centre) / (seen.std() or math.inf)
        if self.kind == "ratio":
            return x / centre, x / centre, standard
        low = min(seen.min(), centre)
        high = max(seen.max(), centre)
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

    def rest(self, given: GammaParameters, x_means: list[Any]) -> tuple[Any, Any]:
        """What the unmeasured plots are expected to add to the mean, and the shape of their sum.

        PyMC cannot count the non-zero plots, so there the sum is the gamma with its two moments.
        """
        share = population.unmeasured_share(self.sample)
        size = population.positive_part(self.size(self.unmeasured_x(x_means), given))
        chance, shape = given.stocked, size / given.cv**2
        plots = share * self.sample.size
        return share * size * given.level, plots * chance * shape / (1 + (1 - chance) * shape)

    def mean(self, given: GammaParameters, x_means: list[Any], rng: np.random.Generator) -> Array:
        """Draws of the population's mean."""
        sample = self.sample
        rest = sample.size - sample.measured.sum()
        known = population.observed_part(sample)
        if not rest:
            return np.full(given.level.shape, known)
        size = population.positive_part(self.size(self.unmeasured_x(x_means), given))
        if math.isinf(rest):
            return given.level * size
        whole = math.ceil(rest)  # a size found from areas need not be whole
        others = rng.binomial(whole, given.stocked.clip(max=1)) * (rest / whole)
        scale = given.level * given.cv**2 / given.stocked
        return known + rng.gamma(others * size / given.cv**2) * scale / sample.size
