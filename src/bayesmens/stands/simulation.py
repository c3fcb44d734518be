"""Blocks of stands through the chain, for each target of a prediction."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from bayesmens.inference.run import stream
from bayesmens.stands.chain import ADJUSTMENTS, RESIDUALS, Chain
from bayesmens.stands.system import SIZES, Variables
from bayesmens.tables.table import Array

ADDITIVE = ("stems", "basal_area", "volume")

_CLASS_NODES = 16
# Seven orthogonal sign patterns over eight runs. Averaging over the runs takes a smooth function's
# mean over the residuals, with no Monte Carlo noise. The trees' scatter needs none: its mean is 1.
_SIGNS = np.kron(np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]), [[1, 1], [1, -1]])[
    :, [1, 2, 4, 7, 3]
]


class StandSource(Protocol):
    """What stand tables need of either method."""

    @property
    def chain(self) -> Chain: ...

    def stands(self, rows: slice, rng: np.random.Generator) -> Iterator[Variables]:
        """Stands whose average is the prediction: just one, unless the target is the mean."""
        ...


@dataclass(frozen=True, eq=False)
class Simulation:
    """The draws of a table of stands.

    With a ``shared_seed`` all the rows have the same residuals: they are one stand at several ages.
    ``active`` are the residuals that vary.
    """

    chain: Chain
    inputs: Variables
    target: str
    shared_seed: int | None = None
    active: tuple[str, ...] = RESIDUALS

    @property
    def quantities(self) -> tuple[str, ...]:
        """What the fitted equations can say of these stands."""
        chain, given = self.chain, {n for n, v in self.inputs.items() if np.isfinite(v).any()}
        names = ["stems"] * bool(given & {"stems", "planted"})
        names += ["dominant_height"] * bool(given & {"dominant_height", "site_index"})
        names += [name for name in SIZES if name in chain.equations]
        return (*names, *["volume"] * chain.has_volume, *["a", "b", "c"] * chain.has_weibull)

    def stands(self, rows: slice, rng: np.random.Generator) -> Iterator[Variables]:
        inputs = {name: values[rows, None] for name, values in self.inputs.items()}
        zero = dict.fromkeys(RESIDUALS, np.zeros(()))
        if self.target == "new":
            count = len(inputs["age"])
            if self.shared_seed is not None:
                count, rng = 1, stream(self.shared_seed, "one stand")
            drawn = rng.standard_normal((len(RESIDUALS), count, self.chain.samples))
            runs = [{name: drawn[RESIDUALS.index(name)] for name in self.active}]
        else:
            signs = _SIGNS if self.target == "mean" else np.empty((1, 0))
            runs = [dict(zip(RESIDUALS, run, strict=False)) for run in signs]
        return (self.chain.stand(inputs, zero | run) for run in runs)

    def __call__(self, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        stands, shape = list(self.stands(rows, rng)), (rows.stop - rows.start, self.chain.samples)
        names = [*self.quantities, *(name for name in ADJUSTMENTS if name in stands[0])]
        if len(stands) > 1:
            stands = [{name: np.mean([stand[name] for stand in stands], axis=0) for name in names}]
        return {name: np.broadcast_to(stands[0][name], shape) for name in names}


def by_class(
    source: StandSource, edges: Array, rows: slice, rng: np.random.Generator
) -> dict[str, Array]:
    """Stems, basal area, height and volume with axes (class, stand, sample).

    ``edges`` run from 0 to infinity, so the classes add up to the stand.
    """
    tables = [_classes_of(source.chain, stand, edges) for stand in source.stands(rows, rng)]
    mean = {name: np.mean([table[name] for table in tables], axis=0) for name in tables[0]}
    if "height" in mean and len(tables) > 1:
        weights = [np.maximum(table["stems"], 1e-300) for table in tables]
        mean["height"] = np.average([table["height"] for table in tables], axis=0, weights=weights)
    return mean


def _classes_of(chain: Chain, stand: Variables, edges: Array) -> Mapping[str, Array]:
    weibull, classes = chain.weibull(stand), []
    for lower, upper in pairwise(edges):
        dbh, weights = weibull.class_nodes(lower, upper, _CLASS_NODES)
        values = {"stems": weights.sum(axis=0), "basal_area": (weights * dbh**2).sum(axis=0)}
        if "height" in chain.equations:
            heights = chain.median_height(stand, dbh) * np.exp(
                chain.equations["height"].sigma ** 2 / 2
            )
            values["height"] = np.average(heights, axis=0, weights=np.maximum(weights, 1e-305))
        if chain.has_volume:
            values["volume"] = (weights * chain.tree_volume(stand, dbh)[0]).sum(axis=0)
        classes.append(values)
    table = {name: np.stack([values[name] for values in classes]) for name in classes[0]}
    for name in table.keys() & ADDITIVE:
        table[name] *= stand[name] / np.maximum(table[name].sum(axis=0), 1e-200)
    return table
