"""Score a model on rows that it has not seen, and on the totals of groups that it has not seen."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, DataWarning, quiet
from bayesmens.inference.display import Displayed
from bayesmens.inference.model import Model
from bayesmens.inference.prediction import Prediction
from bayesmens.inference.quantities import flat_draws
from bayesmens.inference.run import Run
from bayesmens.inference.tasks import run_tasks
from bayesmens.tables.options import whole_number
from bayesmens.tables.table import Array

_PERCENTS = (50, 80, 95)


class HeldOut(NamedTuple):
    """One quantity of one fold's rows, with joint ``draws`` that have axes (sample, row).

    A row whose ``observed`` is NaN is not scored. ``weights`` are those of the rows in their
    group's total, and are None for a quantity that does not add up.
    """

    quantity: str
    rows: Array
    groups: Array
    observed: Array
    draws: Array
    classical: Array | None = None
    weights: Array | None = None


# Fits the rows that are not marked, by the given run, and predicts those that are.
type PredictFold = Callable[[Array, Run], Iterable[HeldOut]]


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Displayed):
    """Held-out scores.

    Attributes
    ----------
    held_out, held_out_totals
        By row, or by held-out group, and by quantity: what was ``observed``, the predictive mean
        (``estimate``), the ``classical`` prediction, the CRPS, and whether each central interval
        covered.
    """

    held_out: pd.DataFrame
    held_out_totals: pd.DataFrame
    seed: int

    @property
    def table(self) -> pd.DataFrame:
        """By quantity: bias (predicted less observed), RMSE, CRPS and coverage of single rows."""
        return _averaged(self.held_out)

    @property
    def totals(self) -> pd.DataFrame:
        """The same for the held-out groups' totals, of the quantities that add up."""
        return _averaged(self.held_out_totals)

    def heading(self) -> list[str]:
        return [f"Cross-validation, seed {self.seed}"]

    def printed_table(self) -> pd.DataFrame:
        rows, totals = self.table, self.totals
        counted = rows.columns[0]
        if (rows[counted].reindex(totals.index) == totals["groups"]).all():
            return rows  # each group is one row
        totals = totals.rename(index="{}, totals".format, columns={"groups": counted})
        return pd.concat([rows, totals]).rename(columns={counted: "count"})


def cross_validate(
    predict_fold: PredictFold,
    groups: Array,
    folds: int,
    run: Run,
    *,
    client: Any = None,
    row_word: str = "row",
) -> CrossValidation:
    """Hold out each fold of the ``groups``, which has a label for each row."""
    task = partial(_score_fold, predict_fold, assign_folds(groups, folds, run), run, row_word)
    scores = list(run_tasks(task, range(int(folds)), message="Cross-validating", client=client))
    if not any(scores):
        raise DataError("There is nothing to score: no held-out row could be predicted.")
    rows, totals = zip(*(pair for fold in scores for pair in fold), strict=True)
    return CrossValidation(pd.concat(rows), pd.concat(totals), run.seed)


def assign_folds(groups: Array, folds: int, run: Run) -> Array:
    """Each row's fold. The groups are dealt out at random."""
    codes, labels = pd.factorize(groups)
    if whole_number("folds", folds, at_least=2) > len(labels):
        raise DataError(f"{folds} folds need as many groups, and there are {len(labels)}.")
    return run.rng("folds").permutation(len(labels))[codes] % folds


def held_out_rows(
    prediction: Prediction,
    observed: Mapping[str, Array],
    rows: Array,
    groups: Array,
    weights: Array | None = None,
) -> list[HeldOut]:
    """What a prediction says of each quantity that was ``observed``."""
    weights = np.ones(len(rows)) if weights is None else weights
    classical = None if prediction.classical is None else prediction.classical.estimates["estimate"]
    return [
        HeldOut(
            name,
            rows,
            groups,
            values,
            flat_draws(prediction.draws[name]),
            None if classical is None else classical.xs(name, level="quantity").to_numpy(),
            weights if name in prediction.additive else None,
        )
        for name, values in observed.items()
        if name in prediction.quantities
    ]


def predict_held_out(
    model: Model[Any, Any],
    table: pd.DataFrame,
    observed: Mapping[str, Array],
    rows: pd.Index,
    groups: Array,
    is_held_out: Array,
    run: Run,
) -> list[HeldOut]:
    """With all but its last two arguments, the `PredictFold` of a model of one table."""
    prediction = model.sample(run, table[~is_held_out]).predict(table[is_held_out], seed=run.seed)
    own = {name: values[is_held_out] for name, values in observed.items()}
    return held_out_rows(prediction, own, rows[is_held_out].to_numpy(), groups[is_held_out])


def crps(draws: Array, observed: Array) -> Array:
    """E|X − y| − E|X − X'| / 2, for draws with axes (sample, row). Lower is better."""
    ordered = np.sort(draws, axis=0)
    ranks = (2 * np.arange(len(draws)) + 1 - len(draws)) / len(draws) ** 2
    return np.abs(ordered - observed).mean(axis=0) - ranks @ ordered


def _score_fold(
    predict_fold: PredictFold, fold_of: Array, run: Run, row_word: str, fold: int
) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    # What is odd about the table is said once, of the whole; a held-out row may well extrapolate.
    with quiet(DataWarning):
        predicted = list(predict_fold(fold_of == fold, run.part("fold", fold)))
    return [(_scores(one, row_word), _scores(_totalled(one), "group")) for one in predicted]


def _totalled(held_out: HeldOut) -> HeldOut:
    """Each group as one row: the weighted sum of those of its rows that were observed."""
    kept = np.isfinite(held_out.observed) & (held_out.weights is not None)
    weights = np.ones(len(kept)) if held_out.weights is None else held_out.weights

    def summed(values: Array) -> pd.DataFrame:
        weighted = pd.DataFrame((np.atleast_2d(values) * weights).T[kept])
        return weighted.groupby(np.asarray(held_out.groups)[kept], sort=False).sum(skipna=False)

    observed = summed(held_out.observed)[0]
    labels = observed.index.to_numpy()
    classical = None if held_out.classical is None else summed(held_out.classical)[0].to_numpy()
    draws = summed(held_out.draws).to_numpy().T
    return HeldOut(held_out.quantity, labels, labels, observed.to_numpy(), draws, classical)


def _scores(held_out: HeldOut, level: str) -> pd.DataFrame:
    draws, observed = np.sort(held_out.draws, axis=0), held_out.observed
    columns = {
        "observed": observed,
        "estimate": draws.mean(axis=0),
        "classical": np.nan if held_out.classical is None else held_out.classical,
        "crps": crps(draws, observed),
    }
    for percent in _PERCENTS:
        lower, upper = np.quantile(draws, [0.5 - percent / 200, 0.5 + percent / 200], axis=0)
        columns[f"covered_{percent}"] = (lower <= observed) & (observed <= upper)
    index = pd.MultiIndex.from_product(
        [held_out.rows, [held_out.quantity]], names=[level, "quantity"]
    )
    return pd.DataFrame(columns, index)[np.isfinite(observed)]


def _averaged(scores: pd.DataFrame) -> pd.DataFrame:
    errors = scores[["estimate", "classical"]].sub(scores["observed"], axis=0)

    def mean(values: pd.Series) -> pd.Series:
        return values.groupby("quantity", sort=False).mean()

    return pd.DataFrame(
        {
            f"{scores.index.names[0]}s": scores.groupby("quantity", sort=False).size(),
            "observed": mean(scores["observed"]),
            "bias": mean(errors["estimate"]),
            "rmse": np.sqrt(mean(errors["estimate"] ** 2)),
            "crps": mean(scores["crps"]),
            **{f"coverage_{percent}": mean(scores[f"covered_{percent}"]) for percent in _PERCENTS},
            "classical_bias": mean(errors["classical"]),
            "classical_rmse": np.sqrt(mean(errors["classical"] ** 2)),
        }
    )
