"""From the plots and the domains to checked arrays, and to their regression."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, warn
from bayesmens.inference.linear.regression import GroupEffects, Regression, RowNames
from bayesmens.inference.linear.suspects import find_suspects, warn_of_suspects
from bayesmens.surveys.design import Design
from bayesmens.surveys.plausibility import warn_of_domain_means, warn_of_unmeasured
from bayesmens.surveys.repeats import warn_of_repeated_units
from bayesmens.surveys.small_areas.description import DOMAIN_SD, SIZE, SmallAreasDescription
from bayesmens.tables.header_units import warn_of_unlike_units
from bayesmens.tables.ranges import is_outside, ranges_of, warn_if_outside
from bayesmens.tables.table import Array, Table


@dataclass(frozen=True, eq=False)
class Areas:
    """The plots and the domains.

    Attributes
    ----------
    design, response, place
        For each plot: a one and its auxiliaries, its value, and its domain's position.
    labels, known_means, sizes
        For each domain: its label, its mean of the design's columns, and the plots that would fill
        it, which are infinitely many if that was not given.
    """

    design: Array
    response: Array
    place: Array
    labels: tuple[str, ...]
    known_means: Array
    sizes: Array

    @cached_property
    def counts(self) -> Array:
        """The plots in each domain."""
        return np.bincount(self.place, minlength=len(self.labels))

    @property
    def sampled(self) -> Array:
        """The positions of the domains that have plots."""
        return np.flatnonzero(self.counts)

    def means(self, values: Array) -> Array:
        """Each domain's mean of a column of the plots, or of several; zero if it has no plots."""
        sums = np.zeros((len(self.labels), *values.shape[1:]))
        np.add.at(sums, self.place, values)
        return (sums.T / np.maximum(self.counts, 1)).T


def read_areas(model: SmallAreasDescription, plots: Table, domains: Table) -> Areas:
    """Match each plot with its domain."""
    labels = pd.Index(domains.labels(model.domain))
    domains.refuse(labels.duplicated(keep=False), model.domain, "names one domain more than once")
    place = labels.get_indexer(pd.Index(plots.labels(model.domain)))
    plots.refuse(place < 0, model.domain, "names a domain that the domains table lacks")
    design, known_means = (
        np.column_stack([np.ones(len(table)), *map(table.numbers, model.auxiliary)])
        for table in (plots, domains)
    )
    sizes = domains.numbers(SIZE, positive=True) if domains.has(SIZE) else np.inf
    areas = Areas(
        design,
        plots.numbers(model.response),
        place,
        tuple(labels),
        known_means,
        np.broadcast_to(sizes, len(labels)),
    )
    problem = "must be the number of plots that would fill the domain, but is less than it has"
    domains.refuse(areas.sizes < areas.counts, SIZE, problem)
    if len(areas.sampled) < 2:
        raise DataError(
            f"All the plots are in one {model.domain}, so nothing shows how domains differ. "
            "For that one domain, use Survey."
        )
    return areas


def warn_of_areas(model: SmallAreasDescription, areas: Areas, plots: Table, domains: Table) -> None:
    """Name plots that are listed twice, and what the plots cannot speak for."""
    warn_of_repeated_units(plots, [model.response], Design(stratum=model.domain))
    warn_of_unmeasured(plots, [model.response, *model.auxiliary])
    if areas.counts.max() == 1:
        warn(
            f"No {model.domain} has two plots, so the scatter between domains cannot be told from "
            f"that between plots, and the intervals rest on the prior of {DOMAIN_SD}."
        )
    by_plot, by_domain = (
        dict(zip(model.auxiliary, columns.T[1:], strict=True))
        for columns in (areas.design, areas.known_means)
    )
    ranges = ranges_of(by_plot)
    warn_if_outside(ranges, by_domain, domains)
    for name in model.auxiliary:
        warn_of_unlike_units((plots, name), (domains, name))
        if not is_outside(ranges[name], by_domain[name]).all():
            warn_of_domain_means(domains, name, by_plot[name], by_domain[name][areas.place])


def suspect_plots(model: SmallAreasDescription, areas: Areas, plots: Table) -> pd.DataFrame:
    """The plots that the others contradict, after a warning that names them."""
    regression = as_regression(model, areas)
    found = find_suspects(regression)
    rows = found.index.to_numpy(int)
    warn_of_suspects(found, regression, model.response, where=plots.where(rows))
    return found.set_axis(plots.index[rows])


def as_regression(model: SmallAreasDescription, areas: Areas) -> Regression:
    """The response on the auxiliaries, with a level for each domain that has plots."""
    sampled = areas.sampled
    levels = GroupEffects(
        np.searchsorted(sampled, areas.place),
        len(sampled),
        np.eye(len(model.terms), 1),
        name="sampled_domain",
        labels=[areas.labels[position] for position in sampled],
    )
    regression = Regression(
        design=areas.design,
        response=areas.response,
        terms=model.terms,
        groups=levels,
        what="plots",
        names=RowNames(group_sds=(DOMAIN_SD,)),
    )
    return regression.with_priors(model.priors)
