"""Predictions for the rows of a table, made in blocks so that memory does not grow with them."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.classical import Classical, Estimate
from bayesmens.inference.display import Displayed, with_inputs, with_units
from bayesmens.inference.draws import Draws
from bayesmens.inference.outside import predictive_arrays
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import chosen_seed, stream
from bayesmens.inference.summary import side_by_side, summary_statistics, summary_table
from bayesmens.inference.tasks import run_tasks
from bayesmens.tables.options import probability, whole_number
from bayesmens.tables.table import Array, Table

type PredictionTarget = Literal["new", "mean", "median"]

TARGETS = get_args(PredictionTarget.__value__)

# Each block of rows has its own random stream, so this number is part of what a seed means.
BLOCK_ROWS = 32
DEFAULT_CHUNK_ROWS = 256
_MOST_ROWS_PRINTED = 200
_PER_AREA = re.compile(r"/\w+|^per \w+")
INDEPENDENT_ROWS = (
    "This total takes its rows as independent. If they are neighbours, which share a site, it is "
    "less certain than it looks: fit with group=."
)

# Takes a block of rows and its generator; gives each variable with axes (row, sample).
type Simulate = Callable[[slice, np.random.Generator], Mapping[str, Array]]


@dataclass(frozen=True)
class PredictOptions:
    """The options that every ``predict`` takes, checked.

    Parameters
    ----------
    target
        "new" for one new unit; "mean" or "median" for all such units.
    client, chunk_size
        A ``distributed.Client`` to work on, and the rows in each task. Neither changes results.
    """

    target: PredictionTarget
    seed: int
    client: Any = None
    chunk_size: int = DEFAULT_CHUNK_ROWS

    @classmethod
    def of(
        cls,
        target: PredictionTarget,
        seed: int | None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> Self:
        """What a user asks for. With no seed, one is chosen."""
        check_choice("target", target, TARGETS)
        return cls(
            target, chosen_seed(seed), client, whole_number("chunk_size", chunk_size, at_least=1)
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prediction(Displayed):
    """Predictive draws for each row of a table.

    One parameter draw serves all the rows, so the model's error does not average away in a total.
    `summary` and `total` work through the rows in chunks; only `draws` holds them all at once.

    Attributes
    ----------
    rows
        The index of the table.
    quantities
        What is summarised. Any other variables appear in `draws` alone.
    inputs
        The columns of the table that the prediction used.
    units
        Of each quantity that has one, as it is printed. One such as "m³/ha" is for a unit of area,
        and a total over areas is in "m³".
    """

    rows: pd.Index
    options: PredictOptions
    simulate: Simulate
    shape: tuple[int, int]
    quantities: tuple[str, ...]
    additive: tuple[str, ...]
    estimate_classically: Callable[[], Classical] | None = None
    weights: Array | None = None
    heavy: Mapping[str, Array | bool] = field(default_factory=dict)  # for all rows, or for each
    # All or some quantities, such as shares, have a mean and SD, however heavy they look.
    bounded: bool | tuple[str, ...] = False
    caveat: str = ""  # what a total of several rows must say of itself
    inputs: pd.DataFrame | None = None
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_draws(
        cls,
        draws: xr.Dataset | xr.DataArray,
        *,
        additive: Sequence[str] | None = None,
        weights: ArrayLike | None = None,
    ) -> "Prediction":
        """A prediction from draws made elsewhere, such as by ``pm.sample_posterior_predictive``.

        Parameters
        ----------
        draws
            Variables with the dims ``chain``, ``draw`` and at most one more, which is the rows.
        additive
            Those that `total` adds up; by default all.
        weights
            The rows' default weights in a total, such as the stands' areas.

        Examples
        --------
        >>> volumes = xr.DataArray([[[1.0, 2.0], [3.0, 4.0]]], dims=("chain", "draw", "tree"))
        >>> Prediction.from_draws(volumes.rename("volume")).total().summary()["estimate"].item()
        5.0
        """
        rows, shape, values = predictive_arrays(draws)
        if additive is None:
            additive = list(values)
        elif isinstance(additive, str):
            additive = [additive]
        for name in additive:
            check_choice("quantity in additive:", name, values)
        prediction = _OutsidePrediction(
            rows=prediction_rows(rows),
            options=PredictOptions("new", 0),
            simulate=partial(_given_block, values),
            shape=shape,
            quantities=tuple(values),
            additive=tuple(additive),
        )
        if weights is None:
            return prediction
        return replace(prediction, weights=prediction.total_weights(weights))

    @property
    def target(self) -> PredictionTarget:
        """What is predicted: "new", "mean" or "median"."""
        return self.options.target

    @property
    def seed(self) -> int:
        """The seed that repeats these draws."""
        return self.options.seed

    @cached_property
    def classical(self) -> Classical | None:
        """The classical prediction for the same rows, if there is one."""
        return None if self.estimate_classically is None else self.estimate_classically()

    @cached_property
    def draws(self) -> xr.Dataset:
        """Every draw, with dims ``chain``, ``draw`` and ``row``."""
        whole: dict[str, Array] = {}
        for rows, block in self.blocks():
            for name, values in block.items():
                if name not in whole:
                    whole[name] = np.empty((len(self.rows), values.shape[1]), values.dtype)
                whole[name][rows] = values
        return xr.Dataset(
            {
                name: quantity(
                    values.T.reshape(*self.shape, -1),
                    {"row": self.rows},
                    hidden=name not in self.quantities,
                )
                for name, values in whole.items()
            }
        )

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Mean, SD, median and equal-tailed interval, by row and quantity."""
        heavy = {name: self.heavy_rows(name) for name in self.quantities}
        bounded = self.quantities if self.bounded is True else self.bounded or ()
        reduce = partial(_statistics, heavy, bounded, probability("prob", prob))
        statistics = np.concatenate([part for _, part in self._reduced(reduce)])
        return summary_table(statistics, row_index(self.rows, self.quantities))

    def compare(self, prob: float = 0.95) -> pd.DataFrame:
        """The Bayesian and classical predictions side by side."""
        if self.classical is None:
            raise DataError("This prediction has no classical counterpart.")
        return side_by_side(self.summary(prob), self.classical.summary(prob))

    def total(self, weights: ArrayLike | None = None) -> Draws:
        """The weighted sum over the rows, draw by draw, of the quantities that add up.

        Parameters
        ----------
        weights
            One for each row, or one for all: an expansion factor for trees, an area for stands.
            Stands default to their ``area`` column, and otherwise each row counts once.
        """
        reduce = partial(_weighted_sums, self.additive, self.total_weights(weights))
        sums: Any = sum(part for _, part in self._reduced(reduce))
        totals = {
            name: quantity(values.reshape(self.shape), heavy=bool(self.heavy_rows(name).any()))
            for name, values in zip(self.additive, sums, strict=True)
        }
        note = self.caveat if len(self.rows) > 1 else ""
        title = f"Total over {self._counted_rows}"
        return Draws(xr.Dataset(totals), title, note, units=self.total_units(weights))

    def total_units(self, weights: ArrayLike | None) -> dict[str, str]:
        """Weights of amounts per unit of area are areas. Other weights count the rows."""
        if weights is None and self.weights is None:
            return dict(self.units)
        return {name: _PER_AREA.sub("", unit, count=1) for name, unit in self.units.items()}

    def heavy_rows(self, name: str) -> Array:
        """For each row, whether theory says that this quantity has no usable SD."""
        return np.broadcast_to(self.heavy.get(name, False), len(self.rows))

    def total_weights(self, weights: ArrayLike | None) -> Array:
        """The weight of each row in a total, or a refusal if there can be none."""
        if self.target == "median":
            raise DataError("Medians do not add up. Predict with target='mean' or 'new' to total.")
        if not self.additive:
            raise DataError(f"{', '.join(self.quantities)} cannot be added over rows.")
        if weights is None:
            return np.ones(len(self.rows)) if self.weights is None else self.weights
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

    def about(self, table: Table, unit: Callable[[str], str] = lambda name: "") -> Self:
        """The same, to print with what was read from ``table`` and each quantity's ``unit``."""
        units = {name: unit(name) for name in self.quantities if unit(name)}
        return replace(self, inputs=table.checked(), units=units)

    def derived(
        self, simulate: Simulate, quantities: tuple[str, ...], **changes: Any
    ) -> "Prediction":
        """Other quantities of the same rows. ``simulate`` is given the same random streams."""
        kept = {field.name: getattr(self, field.name) for field in fields(Prediction)}
        kept |= {
            "simulate": simulate,
            "quantities": quantities,
            "additive": tuple(name for name in self.additive if name in quantities),
            "estimate_classically": None,
        }
        return Prediction(**kept | changes)

    def blocks(self) -> Iterator[tuple[slice, Mapping[str, Array]]]:
        """Each block's rows and its draws, with axes (row, sample)."""
        return self._reduced(_unchanged)

    def _reduced[R](
        self, reduce: Callable[[slice, Mapping[str, Array]], R]
    ) -> Iterator[tuple[slice, R]]:
        """Each block's rows, and ``reduce`` of its draws, in order."""
        count = len(self.rows)
        blocks = [slice(at, min(at + BLOCK_ROWS, count)) for at in range(0, count, BLOCK_ROWS)]
        client = self.options.client
        per_task = 1 if client is None else -(-self.options.chunk_size // BLOCK_ROWS)
        chunks = [blocks[at : at + per_task] for at in range(0, len(blocks), per_task)]
        task = partial(_reduce_chunk, self.simulate, reduce, self.seed)
        for results in run_tasks(task, chunks, message="Predicting", client=client, threaded=True):
            yield from results

    def heading(self) -> list[str]:
        settings = f"target {self.target!r}, seed {self.seed}"
        return [f"Prediction for {self._counted_rows}, with 95% intervals: {settings}"]

    def printed_table(self) -> pd.DataFrame | None:
        if not self._is_printed:
            return None
        table = with_units(self.summary(), self.units)
        return table if self.inputs is None else with_inputs(table, self.inputs.set_axis(self.rows))

    @property
    def _counted_rows(self) -> str:
        return "1 row" if len(self.rows) == 1 else f"{len(self.rows)} rows"

    @property
    def _is_printed(self) -> bool:
        return len(self.rows) <= _MOST_ROWS_PRINTED


class _OutsidePrediction(Prediction):
    """Draws that were made elsewhere, so that no target or seed of ours describes them."""

    def heading(self) -> list[str]:
        return [f"Prediction for {self._counted_rows} from outside draws, with 95% intervals"]


def row_index(rows: pd.Index, quantities: Sequence[str]) -> pd.MultiIndex:
    """The index of a prediction's summary."""
    return pd.MultiIndex.from_product([rows, list(quantities)], names=["row", "quantity"])


def point_predictions(values: Array, rows: pd.Index, quantities: Sequence[str]) -> Classical:
    """A classical prediction with no intervals, from ``values`` with axes (row, quantity)."""
    columns = Estimate._field_defaults | {"estimate": values.ravel()}
    return Classical(estimates=pd.DataFrame(columns, row_index(rows, quantities)))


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


def _given_block(
    values: Mapping[str, Array], rows: slice, rng: np.random.Generator
) -> Mapping[str, Array]:
    return {name: draws[rows] for name, draws in values.items()}


def _unchanged(rows: slice, block: Mapping[str, Array]) -> Mapping[str, Array]:
    return block


def _statistics(
    heavy: Mapping[str, Array],
    bounded: Collection[str],
    prob: float,
    rows: slice,
    block: Mapping[str, Array],
) -> Array:
    parts = [
        summary_statistics(block[name], prob, flags[rows], bounded=name in bounded)
        for name, flags in heavy.items()
    ]
    return np.stack(parts, axis=1).reshape(-1, parts[0].shape[1])


def _weighted_sums(
    names: tuple[str, ...], weights: Array, rows: slice, block: Mapping[str, Array]
) -> Array:
    return np.stack([np.einsum("r,rs->s", weights[rows], block[name]) for name in names])
