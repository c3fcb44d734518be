"""The nested analysis of variance, and its variance components."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.classical import Classical, Estimate, estimate_table, satterthwaite
from bayesmens.inference.codec import stored
from bayesmens.inference.prediction import PredictionTarget, row_index
from bayesmens.nested.data import Nesting, refuse_confounded
from bayesmens.nested.description import RESIDUAL, NestedDescription, component_rows, level_names
from bayesmens.nested.unit_means import best_linear_predictions, find_units
from bayesmens.tables.options import number, whole_number
from bayesmens.tables.table import Array, TableLike


@stored("nested_anova")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NestedAnova(Classical):
    """Variance components that equate the mean squares with their expectations.

    Attributes
    ----------
    anova
        By level: ``df``, ``sum_of_squares``, ``mean_square``, ``f``, ``p_value`` and
        ``component``. F divides by the next mean square, which is exact for balanced data.
    coefficients
        The expected mean squares: row i holds the multiple of each component in mean square i.
    """

    anova: pd.DataFrame
    coefficients: pd.DataFrame
    model: NestedDescription | None = None
    nesting: Nesting | None = None

    @property
    def components(self) -> pd.Series:
        """The variance components by level, as solved: a negative one is not set to zero."""
        return self.anova["component"].copy()

    @property
    def negative(self) -> tuple[str, ...]:
        """The levels whose component came out below zero."""
        return tuple(self.anova.index[self.anova["component"] < 0])

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Estimates, standard errors and confidence limits; ``median`` repeats the estimate.

        A component is a signed sum of mean squares. Its limits add, in quadrature, the distances
        to each term's own chi-square limit, and so can be negative too.
        """
        from scipy.special import chdtri

        table, tail = super().summary(prob), (1 - prob) / 2
        df = self.anova["df"].to_numpy()
        terms = np.linalg.inv(self.coefficients) * self.anova["mean_square"].to_numpy()
        shifts = [terms * (df / chdtri(df, level) - 1) for level in (tail, 1 - tail)]
        rows = component_rows(self.anova.index)
        centre = self.anova["component"].to_numpy()
        table.loc[rows, "lower"] = centre - np.linalg.norm(np.minimum(*shifts), axis=1)
        table.loc[rows, "upper"] = centre + np.linalg.norm(np.maximum(*shifts), axis=1)
        return table

    def predict(self, new: TableLike, target: PredictionTarget = "new") -> Classical:
        """Best linear unbiased predictions for the units that `NestedFit.predict` takes.

        The components are taken as known, and a negative one as zero. The intervals use the
        degrees of freedom of the outer level.
        """
        if self.model is None or self.nesting is None:
            raise DataError("Sums of squares say nothing of single units. Use the raw table.")
        units = find_units(self.model, self.nesting, self.model.new_rows(new, "new"), target)
        variances = self.anova["component"].to_numpy().clip(min=0)
        estimate, variance = best_linear_predictions(self.nesting, units, variances, target)
        columns = {"estimate": estimate, "sd": np.sqrt(variance), "df": self.anova["df"].iloc[0]}
        index = row_index(units.rows, [self.model.response])
        return Classical(estimates=pd.DataFrame(columns | {"interval": "t"}, index=index))

    def negative_note(self) -> list[str]:
        if not self.negative:
            return []
        return [
            f"The ANOVA estimate of {listing(component_rows(self.negative))} is negative: those "
            "units differ less than the levels below them imply. A posterior variance cannot be."
        ]

    def heading(self) -> list[str]:
        return ["Nested ANOVA, with 95% confidence limits", *self.negative_note()]


def variance_components(
    sums_of_squares: Sequence[float],
    sizes: Sequence[int | Sequence[int]],
    *,
    levels: Sequence[str] | None = None,
) -> NestedAnova:
    """Variance components from the sums of squares of a printed table.

    Parameters
    ----------
    sums_of_squares
        Outer level first, and last the residual.
    sizes
        The units in each parent at each of those stages: one number, or one for each parent.
    levels
        Names for all the stages but the last.

    Examples
    --------
    Six blocks of three trees of two primary limbs, with two terminal limbs on all but one tree's:

    >>> squares = [49_374_889, 19_001_474, 20_487_739, 31_409_929]
    >>> table = variance_components(squares, [6, 3, 2, [1, 1] + [2] * 34])
    >>> round(table.components["residual"])
    923821
    """
    squares = np.array([number("A sum of squares", s, at_least=0) for s in sums_of_squares])
    default = [f"stage_{stage}" for stage in range(1, len(squares))]
    if len(squares) < 2 or len(sizes) != len(squares):
        raise DataError(
            "Give a sum of squares and a size for each of two or more stages, not "
            f"{len(squares)} and {len(sizes)}."
        )
    names = level_names(default if levels is None else levels)
    if len(names) != len(default):
        raise DataError(f"levels must name the {len(default)} stages above the residual.")
    parents: list[Array] = []
    for name, size in zip([*names, "row"], sizes, strict=True):
        count = len(parents[-1]) if parents else 1
        each = [whole_number(f"The number of each {name}", n, at_least=1) for n in np.ravel(size)]
        if len(each) not in (1, count):
            raise DataError(f"sizes needs 1 or {count} numbers for {name}, not {len(each)}.")
        parents.append(np.repeat(np.arange(count), each))
    refuse_confounded(np.array([len(p) for p in parents]), names)
    result = _solve(names, parents[:-1], np.bincount(parents[-1]), squares)
    warn_if_negative(result)
    return result


def analyse(model: NestedDescription, nesting: Nesting) -> NestedAnova:
    """The nested ANOVA of a survey's table."""
    squares = nesting.sums_of_squares()
    return _solve(model.levels, nesting.parents, nesting.counts, squares, model, nesting)


def warn_if_negative(result: NestedAnova) -> None:
    """Say so when a component is below zero."""
    for note in result.negative_note():
        warn(note)


def _solve(
    levels: Sequence[str],
    parents: Sequence[Array],
    counts: Array,
    squares: Array,
    model: NestedDescription | None = None,
    nesting: Nesting | None = None,
) -> NestedAnova:
    from scipy.special import fdtrc

    expected = _expected_uncorrected_squares(parents, counts)
    df = np.diff([1, *map(len, parents), counts.sum()])
    coefficients = np.triu(np.diff(expected, axis=0)) / df[:, None]
    mean_squares = squares / df
    terms = np.linalg.inv(coefficients) * mean_squares
    components = terms.sum(axis=1)
    errors = np.sqrt(terms**2 @ (2 / df))
    with np.errstate(divide="ignore", invalid="ignore"):
        f = mean_squares[:-1] / mean_squares[1:]
    index = pd.Index([*levels, RESIDUAL], name="level")
    anova = {
        "df": df,
        "sum_of_squares": squares,
        "mean_square": mean_squares,
        "f": [*f, np.nan],
        "p_value": [*fdtrc(df[:-1], df[1:], f), np.nan],
        "component": components,
    }
    rows = {}
    if nesting is not None:
        rows["mean"] = _grand_mean(nesting.mean, expected[0] / counts.sum(), terms, df)
    rows |= zip(component_rows(index), map(Estimate, components, errors, df), strict=True)
    return NestedAnova(
        estimates=estimate_table(rows),
        anova=pd.DataFrame(anova, index=index),
        coefficients=pd.DataFrame(coefficients, index=index, columns=list(index)),
        model=model,
        nesting=nesting,
    )


def _expected_uncorrected_squares(parents: Sequence[Array], counts: Array) -> Array:
    """Entry (i, k) is component k's part in Σ total² / count over the units at depth i.

    Depth 0 is the whole table and the last depth is the single rows.
    """
    rows = [counts.astype(float)]
    for own in reversed(parents):
        rows.insert(0, np.bincount(own, rows[0]))
    depth = len(parents)
    expected = np.full((depth + 2, depth + 1), rows[0][0])
    expected[:-1, -1] = [len(own) for own in rows]
    for k in range(depth):
        squared = rows[k + 1] ** 2
        for i in range(k, -1, -1):
            squared = np.bincount(parents[i], squared)
            expected[i, k] = (squared / rows[i]).sum()
    return expected


def _grand_mean(mean: float, multiples: Array, terms: Array, df: Array) -> Estimate:
    """The mean of all rows, whose variance is ``multiples`` of the components."""
    parts = multiples @ terms
    if parts.sum() <= 0:  # negative components outweigh the rest, which takes unbalanced data
        parts = (multiples * (terms.sum(axis=1) > 0)) @ terms
    if not parts.any():
        return Estimate(mean, 0.0, df[0])
    # Satterthwaite's degrees of freedom, which collapse when the terms nearly cancel.
    return Estimate(mean, np.sqrt(parts.sum()), max(satterthwaite(parts, df), min(df[0], 1)))
