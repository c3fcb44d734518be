"""What a stand's trees yield by a taper equation: each product, and their value.

A tree's products jump where it grows thick or tall enough for another log, so the few nodes that
serve a volume equation miss them by up to a tenth. Here each of many diameters has its own pair of
heights, one short and one tall, and the pairs move on from draw to draw, so that no bias is left.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bayesmens.stands.equation import Equation
from bayesmens.stands.terms import Variables
from bayesmens.stands.volume import HeightCurve, height_curve, scattered
from bayesmens.stands.weibull import Weibull, share_rule
from bayesmens.tables.table import Array
from bayesmens.taper.yields import Yields

_NODES = 40
_FINER_FOR_ONE_DRAW = 8  # least squares has one draw, and no scatter of shapes to soften a jump
_CLASS_STEP = 0.02  # of ln dbh, between the nodes of a diameter class
_LEAST_CLASS_NODES = 12
_RARE, _TRACE = 1e-6, 1e-100
_TREES_AT_ONCE = 65_536
_BY_NODE, _BY_DRAW = (5**0.5 - 1) / 2, 2**0.5 - 1  # irrational steps spread the heights evenly


@dataclass(frozen=True, eq=False)
class ProductYields:
    """A taper equation's products over the height equation. It stands in for `TreeYields`."""

    taper: Yields
    heights: Equation
    scatter: tuple[str, ...]

    @property
    def quantities(self) -> tuple[str, ...]:
        return self.taper.quantities

    @property
    def deviate_names(self) -> tuple[str, ...]:
        """Of the trees' scatter: in the whole stem, and in each part of it."""
        return ("trees", *(f"trees[{name}]" for name in self._parts))

    def class_node_count(self, lower: float, upper: float) -> int:
        """The nodes that a diameter class needs."""
        width = np.log(upper / lower) if lower else np.inf
        return self._finer * int(np.clip(width / _CLASS_STEP, _LEAST_CLASS_NODES, _NODES))

    def of_stand(
        self, stand: Variables, weibull: Weibull, trees: Array, departures: Variables
    ) -> dict[str, Array]:
        """Each quantity per unit area, with the scatter of this many ``trees``."""
        dbh, weights = weibull.nodes(self._finer * _NODES)
        is_new = bool(np.any(departures.get("trees", 0)))
        means, variances = self._sums(stand, dbh, weights, is_new)
        stems = stand["stems"] * stand["dq"] ** 2 / (weights * dbh**2).sum(axis=0)
        totals = {}
        for name, mean, variance in zip(self.quantities, means, variances, strict=True):
            deviate = departures.get(f"trees[{name}]", departures.get("trees", np.zeros(())))
            totals[name] = stems * (scattered(mean, variance, trees, deviate) if is_new else mean)
        return self.reconciled(totals)

    def of_class(self, stand: Variables, dbh: Array, weights: Array) -> dict[str, Array]:
        """The weighted sum over diameters, which are along the first axis."""
        return dict(zip(self.quantities, self._sums(stand, dbh, weights, False)[0], strict=True))

    def with_traces(self, table: Variables) -> dict[str, Array]:
        """Classes in which the thickest occupied one has a trace of every quantity.

        A stand's rule may find a little of a rare product that the classes' rule misses. When the
        classes are scaled to the stand, the trace becomes that.
        """
        is_occupied = table["stems"] > _RARE * table["stems"].sum(axis=0)
        is_thickest = is_occupied & (is_occupied[::-1].cumsum(axis=0)[::-1] == 1)
        return {**table} | {name: table[name] + _TRACE * is_thickest for name in self.quantities}

    def reconciled(self, totals: Variables) -> dict[str, Array]:
        """With the parts scaled to add up to the volume, and priced again."""
        if not self._parts:
            return dict(totals)
        whole = sum(totals[name] for name in self._parts)
        scale = totals["volume"] / np.maximum(whole, 1e-200)
        return self.from_parts({**totals} | {name: scale * totals[name] for name in self._parts})

    def from_parts(self, totals: Variables) -> dict[str, Array]:
        """With the volume that the parts add up to, and their value if that follows from them."""
        found = dict(totals)
        if self._parts:
            found["volume"] = np.sum([totals[name] for name in self._parts], axis=0)
        if prices := self.taper.flat_prices:
            found["value"] = np.sum([totals[name] * prices[name] for name in prices], axis=0)
        return found

    @property
    def _parts(self) -> tuple[str, ...]:
        return self.taper.plan.volumes[1:]

    @property
    def _finer(self) -> int:
        return _FINER_FOR_ONE_DRAW if self.taper.samples == 1 else 1

    def _sums(
        self, stand: Variables, dbh: Array, weights: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        """The weighted means and variances of trees, with axes (quantity, stand, sample)."""
        height_of = height_curve(self.heights, stand)
        count = len(dbh)
        scores = _height_scores(count, self.taper.samples)
        steps = np.exp(self.heights.sigma * scores).reshape(count, *[1] * (dbh.ndim - 2), -1)
        means = variances = np.zeros((len(self.quantities), *[1] * (dbh.ndim - 1)))
        at_once = max(1, _TREES_AT_ONCE // dbh[0].size)
        for start in range(0, count, at_once):
            some = slice(start, start + at_once)
            mean, variance = self._of_trees(height_of, dbh[some], steps[some], with_variance)
            means = means + (weights[some] * mean).sum(axis=1)
            if with_variance:
                variances = variances + (weights[some] * variance).sum(axis=1)
        return means, variances

    def _of_trees(
        self, height_of: HeightCurve, dbh: Array, step: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        height = height_of(dbh)
        pair = [{"dbh": dbh, "height": height / step}, {"dbh": dbh, "height": height * step}]
        if not with_variance:
            return (self.taper.mean(pair[0]) + self.taper.mean(pair[1])) / 2, np.zeros(())
        (short, of_short), (tall, of_tall) = map(self.taper.moments, pair)
        variance = (of_short + of_tall) * (0.5 * ("volume_equation" in self.scatter))
        if "heights" in self.scatter:
            variance += (tall - short) ** 2 * 0.25
        return (short + tall) / 2, variance


@lru_cache(maxsize=32)
def _height_scores(nodes: int, samples: int) -> Array:
    """Half-normal scores with axes (node, sample), whose weighted mean square is 1 in each."""
    shares = (np.arange(nodes)[:, None] * _BY_NODE + (np.arange(samples) + 0.5) * _BY_DRAW) % 1
    scores = ndtri(0.5 + shares / 2)
    return scores / np.sqrt((share_rule(nodes, 1)[1] * scores**2).sum(axis=0))
