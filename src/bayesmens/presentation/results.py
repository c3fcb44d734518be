"""A fit's and a prediction's results, as sections."""

import pandas as pd

from bayesmens.inference.cross_validation import CrossValidation
from bayesmens.inference.display import format_number, with_unit, with_units
from bayesmens.inference.draws import Draws
from bayesmens.inference.fit import Fit
from bayesmens.inference.prediction import Prediction
from bayesmens.presentation.canvas import percent
from bayesmens.presentation.family import report_of
from bayesmens.presentation.report import described
from bayesmens.presentation.sections import Section

_TARGETS = {"new": "Predictions", "mean": "Predicted means", "median": "Predicted medians"}
_MOST_ACROSS = 3
_MOST_INPUTS = 4


def comparison(fit: Fit, prob: float) -> Section:
    """The posterior beside the classical result."""
    name = report_of(fit).classical_name
    table = fit.compare(prob)
    title = f"Bayesian and classical results, with {percent(prob)} intervals"
    return Section("comparison", title, table, shown=beside(table, name))


def beside(table: pd.DataFrame, classical_name: str) -> pd.DataFrame:
    """A side-by-side table for reading: without medians, or columns with nothing in them."""
    shown = table.drop(columns="median", level=1).dropna(axis=1, how="all")
    return shown.rename(columns={"bayesian": "Bayesian", "classical": classical_name}, level=0)


def convergence(fit: Fit) -> Section:
    """The diagnostics, under a verdict."""
    table = fit.diagnostics()
    text = report_of(fit).sampling_note or verdict(table, fit.problems())
    return Section("diagnostics", "Convergence", table, [text])


def verdict(diagnostics: pd.DataFrame, problems: list[str]) -> str:
    """Whether the draws can be relied on, in a sentence or two."""
    if problems:
        return (
            f"The sampler may not have converged: {'; '.join(problems)}. "
            "Run it with more draws before relying on these results."
        )
    if diagnostics["ess_bulk"].isna().all():
        return "No draw varies, so there is no convergence to judge."
    least = diagnostics[["ess_bulk", "ess_tail"]].min().min()
    r_hat = diagnostics["r_hat"].max()
    agreement = "one chain gives no R-hat" if pd.isna(r_hat) else f"R-hat is at most {r_hat:.3f}"
    return (
        f"There is no sign of poor convergence: {agreement}, and the draws are worth at least "
        f"{least:,.0f} independent ones."
    )


def predictions(fit: Fit, prediction: Prediction, inputs: pd.DataFrame, prob: float) -> Section:
    """Each row's prediction, after the row's own columns and before any classical estimate."""
    report = report_of(fit)
    both = None if prediction.classical is None else prediction.compare(prob)
    summary = prediction.summary(prob) if both is None else both["bayesian"]
    summary = summary.dropna(how="all")
    if both is not None:
        classical = both["classical"].drop(columns="median").dropna(axis=1, how="all")
        summary = summary.join(classical.add_prefix("classical_"))
    results = summary.reset_index("quantity")
    rows = inputs.reset_index(drop=True).iloc[prediction.rows.get_indexer(results.index)]
    rows = rows.rename(columns={name: f"given_{name}" for name in results})
    table = pd.concat([part.reset_index(drop=True) for part in (rows, results)], axis=1)
    units = {name: with_unit(name, report.unit(name)) for name in results["quantity"].unique()}
    title = f"{_TARGETS[prediction.target]}, with {percent(prob)} intervals"
    if len(units) == 1 or len(inputs) > _MOST_ACROSS:
        parts = {"": rows.iloc[:, :_MOST_INPUTS].assign(quantity=[*results["quantity"].map(units)])}
        parts["Bayesian"] = results[["estimate", "sd", "lower", "upper"]]
        if both is not None:
            limits = results.filter(regex="classical_(estimate|lower|upper)")
            parts[report.classical_name] = limits.rename(columns=lambda c: c.partition("_")[2])
        shown = pd.concat({k: v.reset_index(drop=True) for k, v in parts.items()}, axis=1)
        return Section("predictions", title, table, shown=shown)
    text, across = [], {}
    for i, (row, cells) in enumerate(zip(prediction.rows, _records(inputs), strict=True), 1):
        name = f"{report.row_word} {i}"
        own = summary.loc[row]
        text.append(f"{name}: {described(cells)}.")
        if (main := report.main_prediction) in own.index:
            text[-1] += f" Its {main} is {report.stated(own.loc[main], report.unit(main))}."
        # The layout of Green and Strawderman's (1996) Table 1.
        if both is not None:
            across[name, report.classical_name] = own["classical_estimate"]
        across[name, "Bayesian"] = with_intervals(own)
    return Section("predictions", title, table, text, pd.DataFrame(across).rename(units))


def total(draws: Draws, prob: float) -> Section:
    """A prediction's total."""
    title = f"{draws.title}, with {percent(prob)} intervals"
    table = draws.summary(prob)
    shown = with_units(table, draws.units)
    return Section("total", title, table, [draws.note] if draws.note else [], shown)


def held_out_scores(scores: CrossValidation, by: str | None) -> Section:
    """The scores of a cross-validation that held out the groups of ``by``, or single rows."""
    title = f"Cross-validation, holding out each {by} whole" if by else "Cross-validation"
    return Section("cross_validation", title, scores.printed_table())


def with_intervals(summary: pd.DataFrame, decimals: int | None = None) -> pd.Series:
    """Each row as "estimate (lower, upper)", or as its value alone if that is certain."""
    rounded = format_number if decimals is None else f"{{:.{decimals}f}}".format
    text = summary[["estimate", "lower", "upper"]].map(rounded)
    cells = text["estimate"] + " (" + text["lower"] + ", " + text["upper"] + ")"
    certain = summary["lower"] == summary["upper"]
    return cells.mask(certain, text["estimate"]).mask(summary["estimate"].isna(), "")


def _records(table: pd.DataFrame) -> list[dict[str, object]]:
    return [dict(zip(table, row, strict=True)) for row in table.astype(object).to_numpy()]
