"""Prices applied last: what one fit says under any price list."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.grades.matrices import ShareMatrices
from bayesmens.grades.prices import Prices
from bayesmens.inference.classical import Classical
from bayesmens.inference.display import Displayed
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    Prediction,
    PredictionTarget,
    PredictOptions,
    row_index,
)
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.summary import side_by_side, summary_statistics, summary_table
from bayesmens.tables.ranges import Ranges
from bayesmens.tables.table import Array, TableLike

_LISTS_PER_BATCH = 16  # their draws stay in the processor's cache


@dataclass(frozen=True, eq=False, repr=False)
class _Value(Displayed):
    """The regression of a log's value on the predictors. It reads like its own 95% summary."""

    _regressions: ShareMatrices
    _prices: Prices

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """``intercept`` and a row for each predictor; for a table of prices, by list."""
        raise NotImplementedError

    @property
    def sums_of_squares(self) -> pd.Series | pd.DataFrame:
        """``total``, ``regression`` and ``residual`` of the priced logs, by least squares.

        The first two are not corrected for the mean. A table of prices gives a row for each list,
        and prices that are draws give the average over them.
        """
        regression, residual = (
            self._prices.quadratic(products.to_numpy())
            for products in (
                self._regressions.regression_products,
                self._regressions.residual_products,
            )
        )
        sums = {"total": regression + residual, "regression": regression, "residual": residual}
        table = pd.DataFrame(sums, index=self._prices.labels)
        return table.iloc[0].rename(None) if self._prices.labels is None else table

    @property
    def ranges(self) -> Ranges:
        """The least and greatest value of each predictor among the fitted logs."""
        return self._regressions.ranges

    @property
    def index(self) -> pd.Index:
        """The rows of the summary."""
        terms, labels = self._regressions.coefficients.index, self._prices.labels
        if labels is None:
            return terms.rename("quantity")
        return pd.MultiIndex.from_product([labels, terms], names=[labels.name, "quantity"])

    @property
    def loc(self) -> Any:
        """Look up the 95% summary: ``value.loc["dib", "estimate"]``."""
        return self.summary().loc

    def __getitem__(self, column: str) -> pd.Series:
        return self.summary()[column]

    def heading(self) -> list[str]:
        base = self._prices.base
        return ["Value per unit of lumber" if base is None else f"Quality index, with {base} = 1"]

    def printed_table(self) -> pd.DataFrame:
        return self.summary()


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalValue(_Value):
    """The least-squares regression of the priced logs, found without pricing them."""

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """``intercept`` and a row for each predictor; for a table of prices, by list."""
        columns = self._estimates(np.eye(len(self._regressions.coefficients)), is_new=False)
        estimates = {name: values.T.ravel() for name, values in columns.items()}
        return _with_t_intervals(estimates, self.index).summary(prob)

    def predict(self, new: TableLike, target: PredictionTarget = "new") -> Classical:
        """The value or quality index of each log: of a "new" one, or the "mean" of its kind."""
        rows, design = self._regressions.new_logs(new, target)
        return self.predict_checked(rows, design, target, self._prices.quantities)

    def predict_checked(
        self, rows: pd.Index, design: Array, target: str, names: Sequence[str]
    ) -> Classical:
        columns = self._estimates(design, is_new=target == "new")
        estimates = {name: values.ravel() for name, values in columns.items()}
        return _with_t_intervals(estimates, row_index(rows, names))

    def _estimates(self, design: Array, *, is_new: bool) -> dict[str, Array]:
        """The estimate, SD and degrees of freedom, each with axes (row of ``design``, list)."""
        fitted, prices = self._regressions, self._prices.values
        shares = design @ fitted.coefficients.to_numpy()
        leverage = np.square(design @ np.linalg.inv(fitted.root)).sum(axis=1) + is_new
        # Rounding can leave equal prices, which have no scatter, a sum of squares just below zero.
        residual = self._prices.quadratic(fitted.residual_products.to_numpy()).clip(min=0)
        variance = np.outer(leverage, residual / fitted.df)
        df = np.full(variance.shape, float(fitted.df))
        if prices.shape[1] > 1:
            spread = np.cov(prices[0].T, ddof=0)
            from_prices = ((shares @ spread) * shares).sum(axis=1, keepdims=True).clip(min=0)
            with np.errstate(divide="ignore", invalid="ignore"):  # Satterthwaite's rule
                df *= np.fmax((1 + from_prices / variance) ** 2, 1)
            variance = variance + from_prices
        return {"estimate": shares @ prices.mean(axis=1).T, "sd": np.sqrt(variance), "df": df}


class ShareDraws(Protocol):
    """What pricing needs of a fit."""

    @property
    def run(self) -> Run: ...

    @property
    def coefficients(self) -> Array: ...

    @property
    def is_heavy(self) -> bool: ...

    def predict_checked(
        self, rows: pd.Index, design: Array, options: PredictOptions
    ) -> Prediction: ...


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorValue(_Value):
    """The posterior of the value coefficients: each draw of B times the prices."""

    _fit: ShareDraws

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """``intercept`` and a row for each predictor; for a table of prices, by list."""
        prices, parts = self._paired, []
        for first in range(0, len(prices), _LISTS_PER_BATCH):
            values = _priced(self._fit.coefficients, prices[first : first + _LISTS_PER_BATCH])
            samples = values.reshape(-1, values.shape[-1])
            parts.append(summary_statistics(samples, prob, self._fit.is_heavy))
        return summary_table(np.concatenate(parts), self.index)

    def compare(self, prob: float = 0.95) -> pd.DataFrame:
        """The Bayesian and classical summaries side by side."""
        return side_by_side(self.summary(prob), self._classical.summary(prob))

    @cached_property
    def draws(self) -> xr.Dataset:
        """A variable for each term, with dims ``chain``, ``draw`` and, for a table, ``prices``."""
        values, labels = _priced(self._fit.coefficients, self._paired), self._prices.labels
        shape = self._fit.run.shape if labels is None else (*self._fit.run.shape, -1)
        coords = None if labels is None else {"prices": labels}
        return xr.Dataset(
            {
                term: quantity(values[:, i].T.reshape(shape), coords, heavy=self._fit.is_heavy)
                for i, term in enumerate(self._regressions.coefficients.index)
            }
        )

    def predict(
        self,
        new: TableLike,
        target: PredictionTarget = "new",
        seed: int | None = None,
        *,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> Prediction:
        """The ``value`` or ``quality_index`` of each log: a "new" one, or the "mean" of its kind.

        With prices per thousand board feet, ``total`` weighted by each log's thousands is money.
        """
        rows, design = self._regressions.new_logs(new, target)
        options = PredictOptions.of(target, seed, client, chunk_size)
        shares = self._fit.predict_checked(rows, design, options)
        names = self._prices.quantities
        return shares.derived(
            partial(_simulate_value, shares.simulate, names, self._paired),
            names,
            additive=names,
            estimate_classically=partial(
                self._classical.predict_checked, rows, design, target, names
            ),
            heavy=dict.fromkeys(names, self._fit.is_heavy),
        )

    @property
    def _paired(self) -> Array:
        return self._prices.paired(self._fit.run.samples)

    @property
    def _classical(self) -> ClassicalValue:
        return ClassicalValue(self._regressions, self._prices)


def _with_t_intervals(columns: dict[str, Array], index: pd.Index) -> Classical:
    return Classical(estimates=pd.DataFrame({**columns, "interval": "t"}, index=index))


def _priced(by_grade: Array, prices: Array) -> Array:
    """From axes (grade, row, sample) and (list, sample, grade) to (list, row, sample)."""
    if prices.shape[1] == 1:
        return np.tensordot(prices[:, 0], by_grade, axes=1)
    return np.einsum("lsg,grs->lrs", prices, by_grade)


def _simulate_value(
    simulate_shares: Callable[..., Any],
    names: Sequence[str],
    prices: Array,
    rows: slice,
    rng: np.random.Generator,
) -> dict[str, Array]:
    shares = np.stack(list(simulate_shares(rows, rng).values()))
    return dict(zip(names, _priced(shares, prices), strict=True))
