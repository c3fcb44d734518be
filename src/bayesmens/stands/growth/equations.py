"""Each growth equation as the samplers take it: its intervals, parameters, priors and groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.priors import (
    HalfStudentT,
    InverseGamma,
    LogNormal,
    MvNormal,
    Normal,
    Parameters,
    StudentT,
    location_table,
    scale_table,
)
from bayesmens.stands.growth.chance import namespace
from bayesmens.stands.growth.data import Pairs, Visits
from bayesmens.stands.growth.design import GrowthDesign
from bayesmens.stands.growth.laws import LEAST_CHANGE
from bayesmens.tables.table import Array

type GrowthPrior = Normal | StudentT | LogNormal | HalfStudentT | InverseGamma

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

    ``standing`` is the share of the first visit's stems with which the interval began.

    Where the loss ``is_none``, ``room`` is the least that would have been noticed, ε. The chance of
    less is taken as (ε/θ)^a · exp(−(ε/θ) · a / (a + 1)) / Γ(a + 1), which is right to the second
    order in ε over the jump θ, and lets θ be integrated out.
    """

    edges: Array
    start: Array
    end: Array
    rate_terms: Array
    room: Array
    is_none: Array
    standing: Array

    @property
    def mortality(self) -> Array:
        """The stems lost for each that survived."""
        return np.where(self.is_none, 0, self.room * self.standing)


class PriorTables(NamedTuple):
    """A log-normal is a location prior on the logarithm; the other positive kinds are scales.

    ``coupling`` is what joint priors add to the precision matrix of their marginals.
    """

    locations: Array
    scales: Array
    is_scale: Array
    coupling: Array


@dataclass(frozen=True, eq=False)
class Equation:
    """One variable's growth.

    Attributes
    ----------
    terms
        With their values at the start of each interval.
    gains
        For each interval in which no stem was lost, the share by which the count rose, or zero.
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
    terms: Mapping[str, Array]
    levels: Mapping[str, tuple[str, ...]]
    members: Array
    gains: Array
    priors: Mapping[str, GrowthPrior] = field(default_factory=dict)
    joint_priors: Mapping[tuple[str, ...], MvNormal] = field(default_factory=dict)

    def row(self, parameter: str) -> str:
        return f"{self.name}[{parameter}]"

    @property
    def rises(self) -> Array:
        return self.gains[self.gains > 0]

    @property
    def parameters(self) -> Parameters:
        rows = np.array([self.row(name) for name in self.priors], dtype=object)
        return Parameters(list(rows[~self.is_positive]), list(rows[self.is_positive]))

    @property
    def portable_parameters(self) -> Parameters:
        """Those that mean the same whatever the typical visit, so can serve as priors."""
        local = ("intercept", "inverse_sqrt_age", "sigma", "plot_sd", "visit_sd")
        rows = {self.row(name) for name in (*local, *(f"{factor}_sd" for factor in self.levels))}
        return Parameters(*([row for row in kind if row not in rows] for kind in self.parameters))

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
        coupling = np.zeros((len(priors), len(priors)))
        for names, joint in self.joint_priors.items():
            at = [list(self.priors).index(n) for n in names]
            covariance = joint.root @ joint.root.T
            coupling[np.ix_(at, at)] = np.linalg.inv(covariance) - np.diag(1 / np.diag(covariance))
        locations = location_table(map(_on_point, priors))
        return PriorTables(locations, scale_table(scales), is_scale, coupling)

    def offsets(self, effects: Array) -> Array:
        """The sum of each series' group effects."""
        return effects[self.members].sum(axis=1)

    def prior_centre_and_widths(self) -> tuple[Array, Array]:
        """Roughly where the priors put a point."""
        centre, widths = np.array(list(map(_centre_and_width, self.priors.values()))).T
        return centre.copy(), widths.copy()


def build_equations(design: GrowthDesign, visits: Visits) -> dict[str, Equation]:
    """Each fitted equation, as yet without priors."""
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
        gains = _gains(visits, pairs) if name == "stems" else np.empty(0)
        own = members[pairs.before[pairs.edges[:-1]]]
        equations[name] = Equation(name, pairs, intervals, terms, levels, own, gains)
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
        standing = before["stems"] / first["stems"]
        return pairs, LossIntervals(*times, matrix(steady), room, is_none, standing), steady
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
    return namespace(share).maximum(share, LEAST_CHANGE) * first / before, share < LEAST_CHANGE


def _gains(visits: Visits, pairs: Pairs) -> Array:
    change = visits.values["stems"][pairs.after] / visits.left("stems")[pairs.before]
    return np.where(change - 1 < LEAST_CHANGE, 0, change - 1)[1 / change - 1 < LEAST_CHANGE]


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
