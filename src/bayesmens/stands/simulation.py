"""Blocks of stands through the chain, for each target of a prediction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from bayesmens.inference.run import stream
from bayesmens.stands.averaging import (
    Rule,
    averaged,
    even_rule,
    latin_rule,
    rescaled,
    rescaled_shares,
    tail_rule,
)
from bayesmens.stands.chain import ADJUSTMENTS, Chain
from bayesmens.stands.description import SIZES
from bayesmens.stands.effects import StandEffects
from bayesmens.stands.terms import Variables
from bayesmens.stands.volume import CLASS_NODES, median_height
from bayesmens.tables.table import Array

# The evenly spread stands that set the level of a mean. Thick classes are rare, and need more.
_STANDS_FOR_TOTALS = 8192
_STANDS_FOR_CLASSES = 32768


class StandSource(Protocol):
    """What stand tables need of either method."""

    @property
    def chain(self) -> Chain: ...

    def by_class(self, edges: Array, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        """Stems, basal area, height and volume with axes (class, stand, sample).

        ``edges`` run from 0 to infinity, so the classes add up to the stand.
        """
        ...


@dataclass(frozen=True, eq=False)
class StandSimulation:
    """The three targets and the diameter classes, of stands that standard normal deviates make.

    A subclass says which deviates, and how.
    """

    chain: Chain
    target: str

    @property
    def quantities(self) -> tuple[str, ...]:
        """What is predicted of each stand."""
        raise NotImplementedError

    @property
    def deviate_names(self) -> tuple[str, ...]:
        """All that make one new stand what it is, the weightiest first."""
        raise NotImplementedError

    def stand(self, rows: slice, deviates: Variables) -> Variables:
        """The stands with these deviates. A missing one is zero."""
        raise NotImplementedError

    def new_deviates(self, rows: slice, rng: np.random.Generator) -> Variables:
        """Those of new stands, with axes (stand, sample)."""
        shape = (len(self.deviate_names), rows.stop - rows.start, self.chain.samples)
        return dict(zip(self.deviate_names, rng.standard_normal(shape), strict=True))

    def drawn(self, rows: slice, rng: np.random.Generator) -> Variables:
        """A new stand for each draw if that is the target, and otherwise the median one."""
        return self.stand(rows, self.new_deviates(rows, rng) if self.target == "new" else {})

    def __call__(self, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        if self.target != "mean":
            return self._reported(rows, self.drawn(rows, rng))

        def evaluate(deviates: Variables) -> Variables:
            return self._reported(rows, self.stand(rows, deviates))

        rule = latin_rule(self._averaged_names)
        rough, even = self._averages(evaluate, rule, _STANDS_FOR_TOTALS)
        means = even | {name: rescaled(rough[name], even[name]) for name in self.quantities}
        return self.chain.products.reconciled(means) if self.chain.products else means

    def by_class(self, edges: Array, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        if self.target != "mean":
            return classes_of(self.chain, self.drawn(rows, rng), edges)
        # The thickest classes come from the stands with a large D93.
        names = sorted(self._averaged_names, key=lambda name: name != "d93")
        evaluate = partial(self._class_sums, edges, rows)
        rough, even = self._averages(evaluate, tail_rule(names), _STANDS_FOR_CLASSES)
        table = {}
        for name in rough:
            if name == "height":
                counted = rescaled(rough["counted"], even["counted"])
                table[name] = rescaled(rough[name], even[name]) / counted
            elif name != "counted":
                table[name] = rescaled_shares(rough[name], even[name])
        return _scaled_to(self.chain, self(rows, rng), table)

    @property
    def _averaged_names(self) -> tuple[str, ...]:
        """The trees' scatter is left out, for its mean is 1."""
        return tuple(name for name in self.deviate_names if name not in self.chain.scatter_names)

    def _averages(
        self, evaluate: Callable[[Variables], Variables], rule: Rule, stands: int
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """By the small rule, and over this many evenly spread stands."""
        rough = averaged(evaluate, rule)
        if self.chain.heavy:  # there is then no mean over the draws to match
            return rough, rough
        even = even_rule(self._averaged_names, self.chain.samples, stands)
        return rough, averaged(evaluate, even)

    def _reported(self, rows: slice, stand: Variables) -> dict[str, Array]:
        shape = (rows.stop - rows.start, self.chain.samples)
        names = [*self.quantities, *(name for name in ADJUSTMENTS if name in stand)]
        return {name: np.broadcast_to(stand[name], shape) for name in names}

    def _class_sums(self, edges: Array, rows: slice, deviates: Variables) -> Variables:
        """The classes, with heights weighted by stems so that they too add up."""
        table = classes_of(self.chain, self.stand(rows, deviates), edges)
        table["counted"] = np.maximum(table["stems"], 1e-200)
        if "height" in table:
            table["height"] *= table["counted"]
        return table


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(StandSimulation):
    """The draws of a yield model's stands.

    With a ``shared_seed`` all the rows have the same deviates: they are one stand at several ages.
    Its departures are those of the sizes that were ``measured`` at one age, if any were.
    If ``active`` names some deviates, the others are zero.
    """

    inputs: Variables
    effects: StandEffects = field(default_factory=StandEffects)
    measured: Variables | None = None
    shared_seed: int | None = None
    active: Sequence[str] | None = None

    @property
    def quantities(self) -> tuple[str, ...]:
        given = {name for name, values in self.inputs.items() if np.isfinite(values).any()}
        is_known = {
            "stems": bool(given & {"stems", "planted"}),
            "dominant_height": bool(given & {"dominant_height", "site_index"}),
            "basal_area": "basal_area" in self.chain.equations,
        }
        known = (name for name in is_known if is_known[name])
        return (*known, *(self.chain.completed_quantities if is_known["basal_area"] else ()))

    @property
    def deviate_names(self) -> tuple[str, ...]:
        names = ["survival", "basal_area", *self.chain.deviate_names, *self.effects.deviate_names]
        if "site_index_log_sd" in self.inputs:
            names.insert(0, "site_index")
        return tuple(names)

    def new_deviates(self, rows: slice, rng: np.random.Generator) -> Variables:
        if self.shared_seed is not None:
            rows = slice(0, 1)
            rng = stream(self.shared_seed, "one stand")
        deviates = super().new_deviates(rows, rng)
        if self.active is None:
            return deviates
        return {name: values for name, values in deviates.items() if name in self.active}

    def stand(self, rows: slice, deviates: Variables) -> Variables:
        chain, effects = self.chain, self.effects
        inputs = {name: values[rows, None] for name, values in self.inputs.items()}
        if "site_index" in deviates:
            inputs["site_index"] = true_site_index(inputs, deviates["site_index"])
        departures = effects.added_to(chain.departures(effects.as_errors(deviates)), rows, deviates)
        if self.measured is not None:
            residuals = chain.residuals(chain.stand({**inputs, **self.measured}, departures))
            departures |= {name: residuals[name] for name in SIZES if name in self.measured}
        return chain.stand(inputs, departures)


def true_site_index(inputs: Variables, deviate: Array) -> Array:
    """Log-normal, with the stated site index as its mean."""
    log_sd = inputs["site_index_log_sd"]
    return inputs["site_index"] * np.exp(log_sd * deviate - log_sd**2 / 2)


def classes_of(chain: Chain, stand: Variables, edges: Array) -> dict[str, Array]:
    """`StandSource.by_class` for stands that are already drawn."""
    weibull = chain.weibull(stand)
    classes = []
    for lower, upper in pairwise(edges):
        count = chain.products.class_node_count(lower, upper) if chain.products else CLASS_NODES
        dbh, weights = weibull.class_nodes(lower, upper, count)
        values = {"stems": weights.sum(axis=0), "basal_area": (weights * dbh**2).sum(axis=0)}
        if equation := chain.equations.get("height"):
            heights = median_height(equation, stand, dbh) * np.exp(equation.sigma**2 / 2)
            values["height"] = np.average(heights, axis=0, weights=np.maximum(weights, 1e-305))
        if chain.tree_yields is not None:
            values |= chain.tree_yields.of_class(stand, dbh, weights)
        classes.append(values)
    table = {name: np.stack([values[name] for values in classes]) for name in classes[0]}
    return _scaled_to(chain, stand, table)


def _scaled_to(chain: Chain, stand: Variables, table: dict[str, Array]) -> dict[str, Array]:
    if chain.products:
        table = chain.products.with_traces(table)
    for name in table.keys() - {"height"}:
        table[name] *= stand[name] / _nonzero(table[name].sum(axis=0))
    return chain.products.from_parts(table) if chain.products else table


def _nonzero(sums: Array) -> Array:
    """A value may be negative, where small logs cost more than they fetch."""
    return np.where(np.abs(sums) > 1e-200, sums, 1e-200)
