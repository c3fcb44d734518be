"""The further sections of a crop survey's model file, which its models share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.summary import side_by_side
from bayesmens.nested.combination import combine
from bayesmens.nested.pooling import pooling_tests, pooling_tests_from_sums
from bayesmens.presentation import results
from bayesmens.presentation.canvas import percent
from bayesmens.presentation.file_sections import Context, Source
from bayesmens.presentation.sections import Section


def pooling(
    context: Context,
    covariate: str | None = None,
    sums: Source | None = None,
    overall: Sequence[float] | None = None,
    alpha: float = 0.05,
    sampled: int | None = None,
) -> list[Section]:
    """The pooling tests on the fitted rows, or on printed ``sums``; and the estimator to use."""
    if sums is not None:
        if covariate is not None:
            raise DataError("Give covariate, to test the fitted rows, or sums; not both.")
        tests = pooling_tests_from_sums(sums, overall, alpha=alpha)
    elif overall is not None:
        raise DataError("overall goes with sums.")
    else:
        tests = pooling_tests(_counted(context, covariate), "y", "x", "block", alpha=alpha)
    text = [f"{line}." for line in tests.heading()]
    if sampled is not None:
        choice = tests.ratio_or_regression(sampled)
        text.append(f"With {sampled} units in a block, the estimator to use is {choice.estimator}.")
    return [Section("pooling", "Can the blocks share a line?", tests.tests, text)]


def _counted(context: Context, covariate: str | None) -> pd.DataFrame:
    model = context.fit.model
    covariate = covariate or getattr(model, "covariate", None)
    if covariate is None:
        raise DataError("Give covariate, the column of sizes; or give sums.")
    table = model.table(*context.tables.values())
    counts = table.numbers(model.response, allow_blank=True)
    table = table.subset(~np.isnan(counts))
    block = table.labels(getattr(model, "block", None) or model.levels[0])
    return pd.DataFrame(
        {"y": table.numbers(model.response), "x": table.numbers(covariate), "block": block}
    )


def combination(
    context: Context,
    estimates: Sequence[float],
    covariance: Sequence[Sequence[float]],
    with_fit: bool = False,
) -> list[Section]:
    """The best combination of ``estimates``; ``with_fit`` adds the fit's mean, as independent."""
    best = combine(_listed(estimates), _listed(covariance))
    names = [f"estimate {number}" for number in range(1, len(best.weights) + 1)]
    weights = best.weights
    if with_fit:
        own = context.fit.classical.estimates.loc["mean"]
        best = combine([best.estimate, own["estimate"]], [best.variance, own["sd"] ** 2])
        names.append("this survey")
        weights = np.append(weights * best.weights[0], best.weights[1])
    table = side_by_side(
        best.posterior(seed=context.seed).summary(context.prob), best.summary(context.prob)
    )
    title = f"The combined estimate, with {percent(context.prob)} intervals"
    return [
        Section("combination", title, table, shown=results.beside(table, "Best linear")),
        Section("weights", "Its weights", pd.DataFrame({"source": names, "weight": weights})),
    ]


def _listed(given: Any) -> list[Any]:
    """In a model file one number may stand for a list of one."""
    return given if isinstance(given, list) else [given]
