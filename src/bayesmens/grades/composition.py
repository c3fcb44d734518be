"""The compositional model: lumber is shared out one grade at a time.

Of what the earlier grades leave, a grade takes none, all, or a beta-distributed part. The log odds
of none and of all against a part, and the logit of the part's mean, are linear in the predictors.
The last grade takes the rest. So shares lie in [0, 1], sum to one, and are often exactly zero.

A grade's parameters are one row: (share, none, all), each a coefficient for every term, and then
the beta's log precision. The predictors are centred, so the first term is the value at their mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmens.grades.description import parameter_rows
from bayesmens.inference.priors import (
    LocationPrior,
    Normal,
    Prior,
    location_prior,
    location_table,
)
from bayesmens.inference.samples import batches
from bayesmens.tables.table import Array

_CELLS_PER_BATCH = 1_000_000


class Outcomes(NamedTuple):
    """What each grade took, with axes (row, grade): counts of the outcomes, and sums for parts."""

    none: Array
    all: Array
    some: Array
    log_taken: Array
    log_left: Array


@dataclass(frozen=True, eq=False)
class Composition:
    """The model's sufficient statistics, and its priors with axes (grade, parameter, 3).

    Logs with the same predictors share a row of ``design``, and ``logs`` counts them.
    """

    design: Array
    logs: Array
    outcomes: Outcomes
    priors: Array


def filled_priors(
    priors: Mapping[str, Prior], grades: Sequence[str], predictors: Sequence[str], design: Array
) -> dict[str, LocationPrior]:
    """Every parameter's prior. By default grades are equal, zeros rare and slopes modest."""
    slopes = 1 / design[:, 1:].std(axis=0, ddof=1)
    defaults = []
    for later in range(len(grades) - 1, 0, -1):
        # To take all is to leave each later grade none, so those odds multiply.
        for centre, width, slope_width in (
            (-np.log(later), 1.5, 1),
            (-2, 2, 1.5),
            (-2 * later, 2, 1.5),
        ):
            defaults += [Normal(centre, width), *(Normal(0, slope_width * s) for s in slopes)]
        defaults.append(Normal(2.5, 1.25))
    rows = zip(parameter_rows(grades, predictors), defaults, strict=True)
    return {row: location_prior(priors, row) or default for row, default in rows}


def log_outcomes(shares: Array) -> Outcomes:
    """What each grade took of each log. After the lumber runs out there is nothing to count."""
    remaining = np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
    taken, before, left = shares[:, :-1], remaining[:, :-1], remaining[:, 1:]
    some = (taken > 0) & (left > 0)
    logs = (np.log(np.divide(x, before, out=np.ones(x.shape), where=some)) for x in (taken, left))
    return Outcomes((taken == 0) & (left > 0), (taken > 0) & (left == 0), some, *logs)


def summarise(centred: Array, shares: Array, priors: Mapping[str, LocationPrior]) -> Composition:
    """Pool the logs that have the same predictors."""
    design, codes, logs = np.unique(centred, axis=0, return_inverse=True, return_counts=True)
    sums = (np.column_stack([np.bincount(codes, c) for c in x.T]) for x in log_outcomes(shares))
    table = location_table(priors.values()).reshape(shares.shape[1] - 1, -1, 3)
    return Composition(design, logs, Outcomes(*sums), table)


def link_values(parameters: Array, design: Array) -> tuple[Array, Array, Array, Array]:
    """The part's mean and precision, and the probabilities of none and of all.

    From parameters with axes (…, grade, parameter); the results have (…, grade, row).
    """
    from scipy.special import expit

    share, none, whole = (x @ design.T for x in np.split(parameters[..., :-1], 3, axis=-1))
    top = np.maximum(np.maximum(none, whole), 0)
    none, whole = np.exp(none - top), np.exp(whole - top)
    total = none + whole + np.exp(-top)
    return expit(share), np.exp(parameters[..., -1:]), none / total, whole / total


def simulate_shares(
    parameters: Array, design: Array, rng: np.random.Generator | None = None
) -> Array:
    """Shares with axes (grade, log, sample): new logs with a generator, and else their means."""
    mean, precision, none, whole = link_values(parameters, design)
    if rng is None:  # the grades take independently, so the mean of a product is the product
        taken = whole + (1 - none - whole).clip(min=0) * mean
    else:
        shapes = (np.maximum(m * precision, np.finfo(float).tiny) for m in (mean, 1 - mean))
        outcome = rng.random(mean.shape)
        taken = np.select([outcome < none, outcome < none + whole], [0.0, 1.0], rng.beta(*shapes))
    ones = np.ones_like(taken[:, :1])
    left = np.cumprod(np.hstack([ones, 1 - taken]), axis=1)
    return (np.hstack([taken, ones]) * left).transpose(1, 2, 0)


def best_lines(parameters: Array, composition: Composition, centre: Array) -> Array:
    """B for each sample: the lines nearest to the expected shares, over the fitted logs."""
    weights = np.sqrt(composition.logs)
    solver = np.linalg.pinv(composition.design * weights[:, None]) * weights
    solver[0] -= centre @ solver  # back from centred predictors
    lines = [
        (solver @ simulate_shares(parameters[at], composition.design)).T
        for at in batches(len(parameters), composition.outcomes.some.size, _CELLS_PER_BATCH)
    ]
    return np.concatenate(lines)


def log_likelihood(parameters: Array, design: Array, shares: Array) -> Array:
    """Each log's log density, with axes (sample, log). Zeros count as probabilities."""
    from scipy.special import betaln, xlogy

    mean, precision, none, whole = link_values(parameters, design)
    tally = Outcomes(*(x.T for x in log_outcomes(shares)))
    first, second = mean * precision, (1 - mean) * precision
    part = (first - 1) * tally.log_taken + (second - 1) * tally.log_left - betaln(first, second)
    outcomes = zip(tally[:3], (none, whole, 1 - none - whole), strict=True)
    return (np.where(tally.some, part, 0) + sum(xlogy(*pair) for pair in outcomes)).sum(axis=1)
