"""Predictions for the rows of a table, made in blocks so that memory does not grow with them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical
from bayesmens.inference.display import Displayed
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import stream
from bayesmens.inference.summary import side_by_side, summarize, summary_statistics, summary_table
from bayesmens.inference.tasks import run_tasks
from bayesmens.tables.options import probability, whole_number
from bayesmens.tables.table import Array

TARGETS = ("new", "mean", "median")

# Each block of rows has its own random stream, so this number is part of what a seed means.
BLOCK_ROWS = 32
DEFAULT_CHUNK_ROWS = 256
_MOST_ROWS_PRINTED = 200

# Takes a block of rows and its generator; gives each variable with axes (row, sample).
type Simulate = Callable[[slice, np.random.Generator], Mapping[str, Array]]


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Displayed):
    """Draws of a few named quantities: a total, a price, a derived table."""

    draws: xr.Dataset
    title: str = "Posterior draws"

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Mean, SD, median and equal-tailed interval of each quantity."""
        return summarize(self.draws, prob)

    def _heading(self) -> list[str]:
        return [self.title]

    def _table(self) -> pd.DataFrame:
        return self.summary()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prediction(Displayed):
    """Predictive draws for each row of a table.

    One parameter draw serves all the rows, so the model's error does not average away in a total.
    `summary` and `total` work through the rows in chunks; only `draws` holds them all at once.

    Attributes
    ----------
    rows
        The index of the table.
    target
        "new", "mean" or "median".
    seed
        The seed that repeats these draws.
    """

    rows: pd.Index
    target: str
    seed: int
    _simulate: Simulate
    _shape: tuple[int, int]
    _quantities: tuple[str, ...]  # those summarised; any others appear in `draws` alone
    _additive: tuple[str, ...]
    _classical: Callable[[], Classical] | None = None
    _weights: Array | None = None
    _heavy: Mapping[str, Array] = field(default_factory=dict)  # by quantity, a flag for each row
    _bounded: bool = False  # shares have a mean and SD, though a mostly zero one looks heavy
    _client: Any = None
    _chunk_size: int = DEFAULT_CHUNK_ROWS

    def __post_init__(self) -> None:
        whole_number("chunk_size", self._chunk_size, at_least=1)

    @cached_property
    def draws(self) -> xr.Dataset:
        """Every draw, with dims ``chain``, ``draw`` and ``row``."""
        whole: dict[str, Array] = {}
        for rows, block in self._blocks():
            for name, values in block.items():
                if name not in whole:
                    whole[name] = np.empty((len(self.rows), values.shape[1]), values.dtype)
                whole[name][rows] = values
        return xr.Dataset(
            {
                name: quantity(
                    values.T.reshape(*self._shape, -1),
                    {"row": self.rows},
                    hidden=name not in self._quantities,
                )
                for name, values in whole.items()
            }
        )

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Mean, SD, median and equal-tailed interval, by row and quantity."""
        reduce = partial(
            _statistics, self._quantities, self._heavy, self._bounded, probability("prob", prob)
        )
        statistics = np.concatenate([part for _, part in self._reduced(reduce)])
        return summary_table(statistics, row_index(self.rows, self._quantities))

    def compare(self, prob: float = 0.95) -> pd.DataFrame:
        """The Bayesian and classical predictions side by side."""
        if self._classical is None:
            raise DataError("This prediction has no classical counterpart.")
        bayesian, classical = self.summary(prob), self._classical().summary(prob)
        return side_by_side(bayesian, classical)

    def total(self, weights: ArrayLike | None = None) -> Draws:
        """The weighted sum over the rows, draw by draw, of the quantities that add up.

        Parameters
        ----------
        weights
            One for each row, or one for all: an expansion factor for trees, an area for stands.
            Stands default to their ``area`` column, and otherwise each row counts once.
        """
        reduce = partial(_weighted_sums, self._additive, self._total_weights(weights))
        sums: Any = sum(part for _, part in self._reduced(reduce))
        totals = {
            name: quantity(
                values.reshape(self._shape), heavy=bool(np.any(self._heavy.get(name, False)))
            )
            for name, values in zip(self._additive, sums, strict=True)
        }
        return Draws(xr.Dataset(totals), f"Total over {len(self.rows)} rows")

    def _total_weights(self, weights: ArrayLike | None) -> Array:
        """The weight of each row in a total, or a refusal if there can be none."""
        if self.target == "median":
            raise DataError("Medians do not add up. Predict with target='mean' or 'new' to total.")
        if not self._additive:
            raise DataError(f"{', '.join(self._quantities)} cannot be added over rows.")
        if weights is None:
            return np.ones(len(self.rows)) if self._weights is None else self._weights
        # An index that cannot name the rows is the table's own, and goes by position as that did.
        if isinstance(weights, pd.Series) and prediction_rows(weights.index) is weights.index:
            if not self.rows.isin(weights.index).all():
                raise DataError("The index of the weights does not match the predicted rows.")
            weights = weights.loc[self.rows]
        try:
            values = np.broadcast_to(np.asarray(weights, dtype=float), len(self.rows))
        except (TypeError, ValueError):
            raise DataError(
                f"weights must be {len(self.rows)} numbers, one for each row."
            ) from None
        if not (np.isfinite(values) & (values >= 0)).all():
            raise DataError("weights must be finite and not negative.")
        return values

    def _blocks(self) -> Iterator[tuple[slice, Mapping[str, Array]]]:
        return self._reduced(_unchanged)

    def _reduced[R](
        self, reduce: Callable[[slice, Mapping[str, Array]], R]
    ) -> Iterator[tuple[slice, R]]:
        """Each block's rows, and ``reduce`` of its draws, in order."""
        count = len(self.rows)
        blocks = [slice(at, min(at + BLOCK_ROWS, count)) for at in range(0, count, BLOCK_ROWS)]
        per_task = -(-self._chunk_size // BLOCK_ROWS)
        chunks = [blocks[at : at + per_task] for at in range(0, len(blocks), per_task)]
        task = partial(_reduce_chunk, self._simulate, reduce, self.seed)
        for results in run_tasks(task, chunks, message="Predicting", client=self._client):
            yield from results

    def _heading(self) -> list[str]:
        return [f"Prediction for {len(self.rows)} rows, target {self.target!r}, seed {self.seed}"]

    def _table(self) -> pd.DataFrame | None:
        return self.summary() if self._is_printed else None

    @property
    def _is_printed(self) -> bool:
        return len(self.rows) <= _MOST_ROWS_PRINTED


def derived_prediction(
    source: Prediction, simulate: Simulate, quantities: tuple[str, ...]
) -> Prediction:
    """Other quantities of the same rows. ``simulate`` is given the same random streams."""
    kept = {field.name: getattr(source, field.name) for field in fields(Prediction)}
    additive = tuple(name for name in source._additive if name in quantities)
    changed: dict[str, Any] = {
        "_simulate": simulate,
        "_quantities": quantities,
        "_additive": additive,
        "_classical": None,
    }
    return Prediction(**kept | changed)


def row_index(rows: pd.Index, quantities: Sequence[str]) -> pd.MultiIndex:
    """The index of a prediction's summary."""
    return pd.MultiIndex.from_product([rows, list(quantities)], names=["row", "quantity"])


def prediction_rows(index: pd.Index) -> pd.Index:
    """A table's index if it names each row once; otherwise the rows' positions."""
    return index if index.is_unique and index.nlevels == 1 else pd.RangeIndex(len(index))


def _reduce_chunk[R](
    simulate: Simulate,
    reduce: Callable[[slice, Mapping[str, Array]], R],
    seed: int,
    blocks: list[slice],
) -> list[tuple[slice, R]]:
    return [
        (rows, reduce(rows, simulate(rows, stream(seed, "predict", rows.start)))) for rows in blocks
    ]


def _unchanged(rows: slice, block: Mapping[str, Array]) -> Mapping[str, Array]:
    return block


def _statistics(
    names: tuple[str, ...],
    heavy: Mapping[str, Array],
    bounded: bool,
    prob: float,
    rows: slice,
    block: Mapping[str, Array],
) -> Array:
    parts = [
        summary_statistics(
            block[name], prob, heavy[name][rows] if name in heavy else False, bounded=bounded
        )
        for name in names
    ]
    return np.stack(parts, axis=1).reshape(-1, parts[0].shape[1])


def _weighted_sums(
    names: tuple[str, ...], weights: Array, rows: slice, block: Mapping[str, Array]
) -> Array:
    return np.stack([np.einsum("r,rs->s", weights[rows], block[name]) for name in names])
