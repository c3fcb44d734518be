"""Blocks of stands through the chain, for each target of a prediction."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, Protocol

import numpy as np

from bayesmens.inference.run import stream
from bayesmens.stands.chain import ADJUSTMENTS, RESIDUALS, Chain
from bayesmens.stands.description import SIZES
from bayesmens.stands.system import Variables
from bayesmens.tables.table import Array

ADDITIVE = ("stems", "basal_area", "volume")

_CLASS_NODES = 16
# Seven orthogonal sign patterns over eight runs. Averaging over the runs takes a smooth function's
# mean over the residuals, with no Monte Carlo noise. The trees' scatter needs none: its mean is 1.
_SIGNS = np.kron(np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]), [[1, 1], [1, -1]])[
    :, [1, 2, 4, 7, 3]
]


def _class_runs() -> list[tuple[float, dict[str, float]]]:
    """Weights and deviates for the mean of a class.

    The thickest classes come from the rare stands with a large D93, which signs alone never reach.
    So that residual gets Gauss–Hermite nodes.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    return [
        (
            weight / (4 * weights.sum()),
            {"d93": node, "survival": one, "basal_area": two, "dmin": one * two},
        )
        for node, weight in zip(nodes, weights, strict=True)
        for one, two in product((1, -1), repeat=2)
    ]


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
        chain = self.chain
        given = {name for name, values in self.inputs.items() if np.isfinite(values).any()}
        is_known = {
            "stems": bool(given & {"stems", "planted"}),
            "dominant_height": bool(given & {"dominant_height", "site_index"}),
            **{name: name in chain.equations for name in SIZES},
            "volume": chain.has_volume,
            **dict.fromkeys(("a", "b", "c"), chain.has_weibull),
        }
        return tuple(name for name, known in is_known.items() if known)

    def stands(self, rows: slice, rng: np.random.Generator) -> Iterator[Variables]:
        """Stands whose average is the prediction: just one, unless the target is the mean."""
        if self.target == "new":
            count = len(self.inputs["age"][rows])
            if self.shared_seed is not None:
                count, rng = 1, stream(self.shared_seed, "one stand")
            drawn = rng.standard_normal((len(RESIDUALS), count, self.chain.samples))
            runs = [{name: drawn[RESIDUALS.index(name)] for name in self.active}]
        else:
            signs = _SIGNS if self.target == "mean" else np.empty((1, 0))
            runs = [dict(zip(RESIDUALS, run, strict=False)) for run in signs]
        return (self._stand(rows, run) for run in runs)

    def __call__(self, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        stands, shape = list(self.stands(rows, rng)), (rows.stop - rows.start, self.chain.samples)
        names = [*self.quantities, *(name for name in ADJUSTMENTS if name in stands[0])]
        if len(stands) > 1:
            stands = [{name: np.mean([stand[name] for stand in stands], axis=0) for name in names}]
        return {name: np.broadcast_to(stands[0][name], shape) for name in names}

    def by_class(self, edges: Array, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        if self.target != "mean":
            return classes_of(self.chain, next(self.stands(rows, rng)), edges)
        sums: dict[str, Array] = {}
        for weight, run in _class_runs():
            table = classes_of(self.chain, self._stand(rows, run), edges)
            table["counted"] = np.maximum(table["stems"], 1e-200)
            if "height" in table:
                table["height"] *= table["counted"] * np.exp(self.chain.plot_sd**2 / 2)
            sums = {name: sums.get(name, 0) + weight * values for name, values in table.items()}
        counted = sums.pop("counted")
        if "height" in sums:
            sums["height"] /= counted
        return _scaled_to(self(rows, rng), sums)

    def _stand(self, rows: slice, deviates: Mapping[str, Any]) -> Variables:
        inputs = {name: values[rows, None] for name, values in self.inputs.items()}
        return self.chain.stand(inputs, dict.fromkeys(RESIDUALS, np.zeros(())) | dict(deviates))


def classes_of(chain: Chain, stand: Variables, edges: Array) -> dict[str, Array]:
    """`StandSource.by_class` for stands that are already drawn."""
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
    return _scaled_to(stand, table)


def _scaled_to(stand: Variables, table: dict[str, Array]) -> dict[str, Array]:
    for name in table.keys() & ADDITIVE:
        table[name] *= stand[name] / np.maximum(table[name].sum(axis=0), 1e-200)
    return table
