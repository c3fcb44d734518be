"""Predictions for stands: totals, stand and stock tables, and chances."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.display import Displayed, with_units
from bayesmens.inference.draws import Draws
from bayesmens.inference.prediction import Prediction
from bayesmens.inference.quantities import quantity
from bayesmens.inference.summary import summary_statistics, summary_table
from bayesmens.stands.chain import ADJUSTMENTS
from bayesmens.stands.simulation import StandSource
from bayesmens.tables.dbh_classes import class_edges, class_labels, usual_width
from bayesmens.tables.options import number
from bayesmens.tables.table import Array

_MOST_TABLE_CELLS = 50_000_000  # of each quantity: 400 MB


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StandPrediction(Prediction):
    """Draws of each stand's variables, per unit area."""

    source: StandSource

    @cached_property
    def adjustments(self) -> pd.DataFrame:
        """For each stand, the share of draws that the chain had to adjust.

        ``fallback``: no Weibull had both the basal area and D93, so it keeps basal area and stems.
        ``reordered``: basal area, D93 or Dmin was moved to keep Dmin < quadratic mean < D93.
        ``dmin_at_limit``: Dmin fell below ``min_dbh`` and was set to it.
        """
        parts = [part for _, part in self._reduced(_shares_adjusted)]
        return pd.DataFrame(np.concatenate(parts), self.rows.rename("row"), ADJUSTMENTS)

    def probability(self, **least: float) -> pd.Series:
        """For each row, the chance of reaching all the values: ``probability(volume=200)``."""
        if not least:
            raise DataError("Give a threshold, such as probability(volume=200).")
        for name, value in least.items():
            check_choice("quantity", name, self.quantities)
            number(name, value)
        parts = [part for _, part in self._reduced(partial(_chance, least))]
        return pd.Series(np.concatenate(parts), self.rows, name="probability")

    def stand_table(
        self, edges: ArrayLike | None = None, *, width: float | None = None
    ) -> "StandTable":
        """Stems, basal area, mean height and volume by diameter class, from these same draws.

        Parameters
        ----------
        edges
            The limits between classes. A class below the first and one above the last are added,
            so the classes always add up to the stand.
        width
            Classes of this width instead: by default 5 cm, or 2 in.
        """
        self._need_weibull()
        limits = self._class_limits(edges, width)
        self._refuse_too_many(len(limits) - 1)
        labels = class_labels(np.maximum(limits, self.source.chain.min_dbh))
        classes = self.derived(partial(self.source.by_class, limits), ())
        blocks = [block for _, block in classes.blocks()]
        variables = {}
        for name in blocks[0]:
            values = np.concatenate([block[name] for block in blocks], axis=1).T
            variables[name] = quantity(
                values.reshape(*self.shape, *values.shape[1:]),
                {"row": self.rows, "dbh_class": labels},
            )
        return StandTable(xr.Dataset(variables), self)

    def between(self, lower: float = 0, upper: float | None = None) -> Prediction:
        """The stems, basal area and volume of the trees between two diameters."""
        self._need_weibull()
        lower = number("lower", lower, at_least=0)
        top = np.inf if upper is None else number("upper", upper, above=lower)
        limits = np.unique([0, lower, top, np.inf])
        simulate = partial(_one_class, self.source, limits, int(lower > 0))
        trees = self.source.chain.tree_yields
        return self.derived(simulate, ("stems", "basal_area", *(trees.quantities if trees else ())))

    def _need_weibull(self) -> None:
        if not self.source.chain.has_weibull:
            raise DataError(
                "Diameter classes need the basal_area, d93 and dmin equations, and this "
                "fit lacks some. Fit it to trees, or to plots with those columns."
            )

    def _refuse_too_many(self, classes: float) -> None:
        if classes * len(self.rows) * np.prod(self.shape) > _MOST_TABLE_CELLS:
            raise DataError(
                "This stand table is too large to hold. Predict fewer stands, widen the classes, "
                "or use between(), which works in chunks."
            )

    def _class_limits(self, edges: ArrayLike | None, width: float | None) -> Array:
        chain = self.source.chain
        if edges is None:
            step = usual_width(chain.units) if width is None else number("width", width, above=0)
            largest = max(part for _, part in self._reduced(_large_diameter))
            self._refuse_too_many((largest - self.source.chain.min_dbh) // step)
            edges = step * np.arange(1, largest // step + 2)
        elif width is not None:
            raise DataError("Give edges or width, not both.")
        inner = class_edges(edges)
        return np.concatenate([[0], inner[(inner > chain.min_dbh) & (inner < np.inf)], [np.inf]])

    def heading(self) -> list[str]:
        lines = super().heading()
        if self.source.chain.has_weibull and self._is_printed:
            shares = ", ".join(
                f"{name} {share:.1%}" for name, share in self.adjustments.mean().items()
            )
            lines.append(f"Draws adjusted: {shares}")
        return lines


@dataclass(frozen=True, eq=False, repr=False)
class StandTable(Displayed):
    """A stand and stock table. ``draws`` has dims ``chain``, ``draw``, ``row``, ``dbh_class``."""

    draws: xr.Dataset
    _stands: StandPrediction

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Mean, SD, median and interval, by row, class and quantity."""
        values = self.draws.to_dataarray("quantity").transpose("row", "dbh_class", "quantity", ...)
        levels = values.dims[:3]
        index = pd.MultiIndex.from_product([values[dim].to_numpy() for dim in levels], names=levels)
        samples = values.to_numpy().reshape(len(index), -1)
        # A class that is nearly always empty is skewed, but the stand's total bounds its tail.
        flags = np.column_stack([self._stands.heavy_rows(str(name)) for name in self.draws])
        heavy = np.broadcast_to(flags[:, None], values.shape[:3]).ravel()
        return summary_table(summary_statistics(samples, prob, heavy, bounded=True), index)

    def total(self, weights: ArrayLike | None = None) -> Draws:
        """The table of all the stands together, weighted by their areas or by ``weights``."""
        areas = xr.DataArray(self._stands.total_weights(weights), dims="row")
        additive = [name for name in self._stands.additive if name in self.draws]
        totals = (self.draws[additive] * areas).sum("row")
        for name in additive:
            if self._stands.heavy_rows(name).any():
                totals[name].attrs["heavy_tails"] = 1
        note = self._stands.caveat if len(areas) > 1 else ""
        title = f"Total over {len(areas)} stands, by diameter class"
        return Draws(totals, title, note, units=self._stands.total_units(weights))

    def heading(self) -> list[str]:
        return ["Stand and stock table, per unit area, with 95% intervals"]

    def printed_table(self) -> pd.DataFrame:
        units = self._stands.units
        return with_units(self.summary(), {"height": units.get("dominant_height", ""), **units})


def _shares_adjusted(rows: slice, block: Mapping[str, Array]) -> Array:
    none = np.zeros((rows.stop - rows.start, 1))
    return np.column_stack([block.get(name, none).mean(axis=1) for name in ADJUSTMENTS])


def _chance(least: Mapping[str, float], rows: slice, block: Mapping[str, Array]) -> Array:
    return np.all([block[name] >= value for name, value in least.items()], axis=0).mean(axis=1)


def _large_diameter(rows: slice, block: Mapping[str, Array]) -> float:
    return 1.15 * float(np.median(block["d93"], axis=1).max())


def _one_class(
    source: StandSource, limits: Array, index: int, rows: slice, rng: np.random.Generator
) -> dict[str, Array]:
    table = source.by_class(limits, rows, rng)
    return {name: values[index] for name, values in table.items() if name != "height"}
