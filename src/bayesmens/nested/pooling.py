"""Whether blocks can share a regression line, its slope alone, or nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.display import Displayed
from bayesmens.nested.ratio_rule import EstimatorChoice, ratio_or_regression
from bayesmens.tables.options import number, probability
from bayesmens.tables.table import Array, Table, TableLike

_ROUNDING = 1e-4  # printed sums may break an inequality by this share


class BlockSums(NamedTuple):
    """Each block's rows and means, and its sums of squares and products about them."""

    rows: Array
    mean_x: Array
    mean_y: Array
    sxx: Array
    sxy: Array
    syy: Array


def block_sums(codes: Array, x: Array, y: Array) -> BlockSums:
    """The sums of the blocks numbered by ``codes``, each of which has a row."""
    count = np.bincount(codes)
    firsts = np.unique(codes, return_index=True)[1]

    def centred(values: Array) -> tuple[Array, Array]:
        shifted = values - values[firsts][codes]  # so that equal values leave exactly zero
        means = np.bincount(codes, shifted) / count
        return values[firsts] + means, shifted - means[codes]

    (mean_x, dx), (mean_y, dy) = centred(x), centred(y)
    products = (np.bincount(codes, product) for product in (dx * dx, dx * dy, dy * dy))
    return BlockSums(count, mean_x, mean_y, *products)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PoolingTests(Displayed):
    """The sequence of F tests from separate lines down to no line.

    Attributes
    ----------
    tests
        A row for each model, "separate slopes" (E3), "separate intercepts" (E2), "one line" (E1)
        and "no line": its ``error_ss`` and ``error_df``, and the ``f`` and ``p_value`` of its gain
        over the next. Without the overall sums the last two models are blank.
    chosen
        The first model whose gain is significant; None if that takes sums that were not given.
    slope, correlation
        Pooled within blocks.
    intercepts
        Each block's, under the pooled slope. It takes raw data.
    """

    tests: pd.DataFrame
    chosen: str | None
    slope: float
    correlation: float
    intercepts: pd.Series | None = None
    _alpha: float
    _raw: tuple[BlockSums, Array] | None = None

    def ratio_or_regression(self, sampled: int) -> EstimatorChoice:
        """Apply `ratio_or_regression` to samples of this many units, drawn from these sizes."""
        if self._raw is None or self.intercepts is None:
            raise DataError("Sums hold no means. Call nested.ratio_or_regression with your own.")
        sums, sizes = self._raw
        df = sums.rows.sum() - len(sums.rows)
        mean_y = np.average(sums.mean_y, weights=sums.rows)
        if sizes.min() <= 0 or mean_y <= 0:
            raise DataError("A ratio estimator needs sizes, and a mean response, above zero.")
        return ratio_or_regression(
            correlation=self.correlation,
            cv_size=np.sqrt(sums.sxx.sum() / df) / sizes.mean(),
            cv_response=np.sqrt(sums.syy.sum() / df) / mean_y,
            df=df - 1,
            alpha=self._alpha,
            slope=self.slope,
            intercepts=self.intercepts,
            sizes=sizes,
            sampled=sampled,
        )

    def heading(self) -> list[str]:
        return [
            f"Pooling tests at {self._alpha:g}: {self.chosen or 'one slope will do'}",
            f"Within blocks the slope is {self.slope:.4g} and r is {self.correlation:.4f}",
        ]

    def printed_table(self) -> pd.DataFrame:
        return self.tests


def pooling_tests(
    trees: TableLike, response: str, covariate: str, block: str, *, alpha: float = 0.05
) -> PoolingTests:
    """Test how the blocks' regressions of ``response`` on ``covariate`` can be pooled.

    Errors are taken as independent and normal, with one variance. The source is Wigton's Table 1.
    """
    table = Table(trees, "trees")
    x = table.numbers(covariate)
    y = table.numbers(response)
    codes, labels = table.groups(block)
    sums, whole = block_sums(codes, x, y), block_sums(np.zeros_like(codes), x, y)
    result = _test(sums.rows - 1, *sums[3:], np.ravel(whole[3:]), alpha)
    intercepts = pd.Series(sums.mean_y - result.slope * sums.mean_x, pd.Index(labels, name=block))
    return replace(result, intercepts=intercepts, _raw=(sums, x))


def pooling_tests_from_sums(
    sums: TableLike,
    overall: Sequence[float] | None = None,
    *,
    alpha: float = 0.05,
    columns: Mapping[str, str] | None = None,
) -> PoolingTests:
    """The tests of `pooling_tests`, from a printed table.

    Parameters
    ----------
    sums
        One row for each block: ``df`` (its rows less one), and ``sxx``, ``sxy`` and ``syy`` about
        its own means.
    overall
        Sxx, Sxy and Syy about the means of all the blocks together.

    Examples
    --------
    >>> import bayesmens as bm
    >>> sums = bm.datasets.load("filbert_block_sums").query("covariate == 'trunk_csa'")
    >>> pooling_tests_from_sums(sums, (16_631.222, 161_407.42, 22_792_174)).chosen
    'separate intercepts'
    """
    table = Table(sums, "sums", columns)
    df, sxx, syy = (table.numbers(name, non_negative=True) for name in ("df", "sxx", "syy"))
    sxy = table.numbers("sxy")
    table.refuse(df % 1 != 0, "df", "is not a whole number")
    table.refuse((df == 0) & (sxx + syy > 0), "df", "is zero for a block with scatter")
    table.refuse(sxy**2 > sxx * syy * (1 + _ROUNDING), "sxy", "gives a correlation beyond 1")
    if overall is None:
        return _test(df, sxx, sxy, syy, np.full(3, np.nan), alpha)
    if np.shape(overall) != (3,):
        raise DataError(f"overall must be the three numbers Sxx, Sxy, Syy, not {overall!r}.")
    whole = np.array([number("An overall sum", value) for value in overall])
    between = whole + _ROUNDING * whole * [1, 0, 1] - [sxx.sum(), sxy.sum(), syy.sum()]
    if min(between[0], between[2], between[0] * between[2] - between[1] ** 2) < 0:
        raise DataError(
            "The overall sums cannot belong to these blocks: what they leave between blocks is "
            "negative, or has a correlation beyond 1. Their order is Sxx, Sxy, Syy."
        )
    return _test(df, sxx, sxy, syy, whole, alpha)


def _test(
    df: Array, sxx: Array, sxy: Array, syy: Array, whole: Array, alpha: float
) -> PoolingTests:
    from scipy.special import fdtrc

    alpha, varies = probability("alpha", alpha), sxx > 0
    within, blocks = df.sum(), len(df)
    if varies.sum() < 2 or within <= varies.sum():
        raise DataError(
            "The pooling tests need two blocks in which the covariate varies, and more rows than "
            "separate lines have coefficients."
        )
    errors = np.array(
        [
            syy.sum() - (sxy[varies] ** 2 / sxx[varies]).sum(),
            syy.sum() - sxy.sum() ** 2 / sxx.sum(),
            whole[2] - whole[1] ** 2 / whole[0],
            whole[2],
        ]
    )
    if errors[0] <= 1e-12 * syy.sum():
        raise DataError("Every block lies exactly on a line, so there is no error to test against.")
    error_df = within + np.array([-varies.sum(), -1, blocks - 2, blocks - 1])
    f = (np.diff(errors) / np.diff(error_df) / (errors / error_df)[:-1]).clip(min=0)
    p_values = fdtrc(np.diff(error_df), error_df[:-1], f)
    models = ["separate slopes", "separate intercepts", "one line", "no line"]
    significant = [model for model, p in zip(models, p_values, strict=False) if p < alpha]
    tests = {
        "error_ss": errors,
        "error_df": error_df.astype(int),
        "f": [*f, np.nan],
        "p_value": [*p_values, np.nan],
    }
    return PoolingTests(
        tests=pd.DataFrame(tests, index=pd.Index(models, name="model")),
        chosen=next(iter(significant), None if np.isnan(whole[0]) else "no line"),
        slope=float(sxy.sum() / sxx.sum()),
        correlation=float(sxy.sum() / np.sqrt(sxx.sum() * syy.sum())),
        _alpha=alpha,
    )
