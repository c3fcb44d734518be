"""Each growth equation as the samplers take it: its intervals, parameters, priors and groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing
from bayesmens.inference.priors import (
    HalfStudentT,
    InverseGamma,
    LogNormal,
    Normal,
    Parameters,
    StudentT,
    check_priors,
    location_table,
    prior_rows,
    scale_table,
)
from bayesmens.stands.growth.data import Pairs, Visits
from bayesmens.stands.growth.description import GrowthDescription, is_of_structure
from bayesmens.stands.growth.design import GrowthDesign
from bayesmens.stands.growth.laws import LEAST_CHANGE, LossLaw, SizeLaw
from bayesmens.tables.table import Array

type GrowthPrior = Normal | StudentT | LogNormal | HalfStudentT | InverseGamma

# Every variable is a logarithm over its typical value, so one weak prior suits any forest and unit.
SIZE_PRIORS = SizeLaw(
    inverse_sqrt_age=Normal(0, 1),
    rate=Normal(1, 0.75),
    age_power=Normal(-0.5, 0.5),
    sigma=LogNormal(0.07, 1),
    plot_sd=LogNormal(0.07, 1),
    visit_sd=LogNormal(0.02, 1),
    df=LogNormal(6, 0.75),
)
LOSS_PRIORS = LossLaw(age_power=Normal(1, 1), jump=LogNormal(0.05, 1), df=LogNormal(4, 0.75))
_SIZE_TERM_PRIORS = {"ln_dominant_height": Normal(0.5, 0.5), "ln_stems": Normal(0.5, 0.3)}
_LOSS_TERM_PRIORS = {"intercept": Normal(0, 2.5), "ln_stems": Normal(1, 1), "site": Normal(1, 1.5)}
_RELATIVE_GROWTH = Normal(0.5, 1)  # d ln size / d ln age, of the typical visit
_LEAST_PLOTS = 3
_LEAST_DF = 3


class SizeIntervals(NamedTuple):
    """From each visit to the next: times, the log size and its concurrent terms at both ends.

    The three matrices have a column for every term, of zeros where the term is of the other kind.
    ``intercept_centre`` is the log of the typical size. Adding it makes the intercept Clutter's.
    """

    edges: Array
    start: Array
    end: Array
    drift_terms: Array
    intercept_centre: float
    before: Array
    after: Array
    before_terms: Array
    after_terms: Array


class LossIntervals(NamedTuple):
    """From each visit to the next: the ``room`` that a tree gained, over its room at first.

    Where the loss ``is_none``, ``room`` is the ``least`` that would have been noticed, ε. The
    chance of less is taken as (ε/θ)^a · exp(−(ε/θ) · a / (a + 1)) / Γ(a + 1), which is right to the
    second order in ε over the jump θ, and lets θ be integrated out.
    """

    edges: Array
    start: Array
    end: Array
    rate_terms: Array
    room: Array
    is_none: Array
    least: Array


class PriorTables(NamedTuple):
    """A log-normal is a location prior on the logarithm; the other positive kinds are scales."""

    locations: Array
    scales: Array
    is_scale: Array


@dataclass(frozen=True, eq=False)
class Equation:
    """One variable's growth.

    Attributes
    ----------
    priors
        By parameter, in the samplers' order: the law's, the ``terms``, and the groups' SDs.
    levels
        The labels of each factor. Their effects are numbered one factor after another.
    members
        With axes (series, factor): the numbers of a series' effects.
    """

    name: str
    pairs: Pairs
    intervals: SizeIntervals | LossIntervals
    terms: tuple[str, ...]
    priors: Mapping[str, GrowthPrior]
    levels: Mapping[str, tuple[str, ...]]
    members: Array

    def row(self, parameter: str) -> str:
        return f"{self.name}[{parameter}]"

    @cached_property
    def is_positive(self) -> Array:
        return np.array([not isinstance(p, Normal | StudentT) for p in self.priors.values()])

    @cached_property
    def effect_sds(self) -> Array:
        """For each group effect, the position of its SD among the parameters."""
        positions = [list(self.priors).index(f"{factor}_sd") for factor in self.levels]
        return np.repeat(positions, list(map(len, self.levels.values()))).astype(int)

    @cached_property
    def no_offsets(self) -> Array:
        return np.zeros(len(self.members))

    @cached_property
    def prior_tables(self) -> PriorTables:
        priors = list(self.priors.values())
        scales = [p if isinstance(p, HalfStudentT | InverseGamma) else None for p in priors]
        is_scale = np.array([prior is not None for prior in scales])
        return PriorTables(location_table(map(_on_point, priors)), scale_table(scales), is_scale)

    def offsets(self, effects: Array) -> Array:
        """The sum of each series' group effects."""
        return effects[self.members].sum(axis=1)

    def prior_centre_and_widths(self) -> tuple[Array, Array]:
        """Roughly where the priors put a point."""
        centre, widths = np.array(list(map(_centre_and_width, self.priors.values()))).T
        return centre.copy(), widths.copy()

    def with_priors(self, priors: Mapping[str, GrowthPrior]) -> Self:
        """With those of a model's priors that are keyed by its rows."""
        return replace(self, priors={k: priors.get(self.row(k), p) for k, p in self.priors.items()})


def build_equations(design: GrowthDesign, visits: Visits) -> dict[str, Equation]:
    """Each fitted equation, under the default priors."""
    remeasured = visits.pairs(["age"]).after
    groups = {factor.name: visits.groups(factor) for factor in design.factors}
    levels = {name: tuple(pd.unique(labels[remeasured])) for name, labels in groups.items()}
    for name in levels:
        if len(levels[name]) < 2:
            raise DataError(
                f"The remeasured plots are all of one {name}, and pooling needs at least two."
            )
    effects = pd.Index([(name, label) for name in levels for label in levels[name]])
    members = np.empty((len(visits.rows), len(groups)), int)
    for k, (name, labels) in enumerate(groups.items()):
        members[:, k] = effects.get_indexer(pd.Index([(name, label) for label in labels]))
    equations = {}
    for name in design.equations:
        pairs, intervals, terms = intervals_of(design, visits, name)
        _refuse_too_few(name, pairs, terms)
        priors = _default_priors(design, name, terms)
        own = members[pairs.before[pairs.edges[:-1]]]
        equations[name] = Equation(name, pairs, intervals, tuple(terms), priors, levels, own)
    return equations


def intervals_of(
    design: GrowthDesign, visits: Visits, name: str
) -> tuple[Pairs, SizeIntervals | LossIntervals, dict[str, Array]]:
    """An equation's pairs of visits, their arrays, and each term's values at their starts."""
    variables = (*design.needs(name), name)
    pairs = visits.pairs(variables)
    first = {key: visits.values[key][pairs.first] for key in ("age", *variables)}
    before = {key: visits.left(key)[pairs.before] for key in ("age", *variables)}
    after = {key: visits.values[key][pairs.after] for key in ("age", *variables)}
    covariates = design.read_covariates(visits.table)
    at_start = {term: values[visits.rows[pairs.before]] for term, values in covariates.items()}
    steady = design.steady_terms(name, first, at_start)
    times = (pairs.edges, design.time(before["age"]), design.time(after["age"]))

    def matrix(*parts: Mapping[str, Array | float]) -> Array:
        columns = [values for part in parts for values in part.values()]
        return np.column_stack([np.broadcast_to(c, len(pairs.after)) for c in columns])

    if name == "stems":
        room, is_none = room_gained(first["stems"], before["stems"], after["stems"])
        least = LEAST_CHANGE * first["stems"] / before["stems"]
        return pairs, LossIntervals(*times, matrix(steady), room, is_none, least), steady
    concurrent = design.concurrent_terms(name, before)
    no_steady, no_concurrent = dict.fromkeys(steady, 0.0), dict.fromkeys(concurrent, 0.0)
    intervals = SizeIntervals(
        *times,
        drift_terms=matrix(steady, no_concurrent),
        intercept_centre=math.log(design.typical[name]),
        before=design.log(name, before[name]),
        after=design.log(name, after[name]),
        before_terms=matrix(no_steady, concurrent),
        after_terms=matrix(no_steady, design.concurrent_terms(name, after)),
    )
    return pairs, intervals, steady | concurrent


def room_gained(first: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """The ``room`` and ``is_none`` of `LossIntervals`, from counts of stems."""
    share = before / after - 1
    return np.maximum(share, LEAST_CHANGE) * first / before, share < LEAST_CHANGE


def gains_of(visits: Visits, losses: Equation) -> Array:
    """For each interval with no loss, the share by which the count rose: zero if it did not."""
    before, after = visits.left("stems")[losses.pairs.before], visits.values["stems"]
    shares = after[losses.pairs.after] / before - 1
    assert isinstance(losses.intervals, LossIntervals)
    return np.where(shares < LEAST_CHANGE, 0, shares)[losses.intervals.is_none]


def with_model_priors(
    model: GrowthDescription, equations: Mapping[str, Equation]
) -> dict[str, Equation]:
    """The equations under the user's priors, which are first checked against them."""
    rows = {
        equation.row(parameter): is_positive
        for equation in equations.values()
        for parameter, is_positive in zip(equation.priors, equation.is_positive, strict=True)
    }
    given = {key: p for key, p in model.priors.items() if key not in model.structure.priors}
    parameters = Parameters([r for r in rows if not rows[r]], [r for r in rows if rows[r]])
    check_priors(given, parameters, general=True)
    checked: dict[str, GrowthPrior] = {}
    for key, prior in given.items():
        row, *_ = prior_rows({key: prior})
        if (
            isinstance(prior, Normal | StudentT) and prior.lower is None and prior.upper is None
        ) or (isinstance(prior, LogNormal | HalfStudentT | InverseGamma) and rows[row]):
            checked[row] = prior
        elif not is_of_structure(row):
            raise DataError(
                f"The prior on {row} must be a Normal or StudentT with no bounds, not {prior}. "
                "The growth equations take no bounded, log-normal or joint prior on a coefficient."
            )
    return {name: equation.with_priors(checked) for name, equation in equations.items()}


def _default_priors(
    design: GrowthDesign, name: str, terms: Mapping[str, Array]
) -> dict[str, GrowthPrior]:
    law: SizeLaw | LossLaw
    if name == "stems":
        law, usual = LOSS_PRIORS, _LOSS_TERM_PRIORS
        covariate_effect, group_sd = 1.5, LogNormal(0.5, 0.75)
    else:
        intercept = math.log(design.typical[name]) + _RELATIVE_GROWTH.mean
        law = SIZE_PRIORS
        usual = _SIZE_TERM_PRIORS | {"intercept": Normal(intercept, _RELATIVE_GROWTH.sd)}
        covariate_effect, group_sd = 0.5, LogNormal(0.05, 1)
    group_sds = [f"{factor.name}_sd" for factor in design.factors]
    covariates = [term for covariate in design.covariates[name] for term in covariate.terms]
    taken = [*law._fields, *usual, *group_sds, *covariates]
    if clashes := {parameter for parameter in taken if taken.count(parameter) > 1}:
        raise DataError(
            f"The {name} equation has its own {listing(sorted(clashes))}. Rename the column that "
            "covariates= or group= names."
        )
    priors = law._asdict()
    for term, values in terms.items():
        spread = np.std(values) if term in design.covariate_means else 1
        priors[term] = usual.get(term) or Normal(0, covariate_effect / (spread or 1))
    return priors | dict.fromkeys(group_sds, group_sd)


def _refuse_too_few(name: str, pairs: Pairs, terms: Mapping[str, Array]) -> None:
    plots, least = len(pairs.edges) - 1, len(terms) + 1 + _LEAST_DF
    if plots < _LEAST_PLOTS or len(pairs.after) < least:
        raise DataError(
            f"Too few remeasurements for the {name} equation: there are {len(pairs.after)}, on "
            f"{plots} plots. It needs {least} or more, on at least {_LEAST_PLOTS} plots."
        )


def _on_point(prior: GrowthPrior) -> Normal | StudentT | None:
    if isinstance(prior, LogNormal):
        return Normal(math.log(prior.median), prior.log_sd)
    return prior if isinstance(prior, Normal | StudentT) else None


def _centre_and_width(prior: GrowthPrior) -> tuple[float, float]:
    match _on_point(prior) or prior:
        case Normal(mean, sd) | StudentT(_, mean, sd):
            return mean, sd
        case InverseGamma(shape, scale):
            return 0.5 * math.log(scale / shape), min(0.5 / math.sqrt(shape), 2)
        case HalfStudentT(_, scale):
            return math.log(scale), 1.5
    raise TypeError(prior)
