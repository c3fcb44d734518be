"""A model file's further sections. Each is a function, whose options are the section's keys."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

import bayesmens as bm
from bayesmens.cli import stand_extras
from bayesmens.cli.context import Context
from bayesmens.cli.keys import check_arguments, section, values_of
from bayesmens.cli.sources import Source, Sources, as_frame
from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.prediction import TARGETS
from bayesmens.report import Section, results
from bayesmens.report.canvas import percent


def check_extra(kind: str, name: str, given: object, sources: Sources) -> dict[str, Any]:
    """A section's options, checked, and with its tables read before any sampling."""
    if name not in EXTRAS[kind]:
        raise DataError(
            f"A {kind} takes no [{name}] section. It takes: {listing(EXTRAS[kind]) or 'none'}."
        )
    options = section(name, given)
    check_arguments(name, options, EXTRAS[kind][name], skip=["context"])
    if "target" in options:
        check_choice(f"target in [{name}]:", options["target"], TARGETS)
    if "table" in options:
        options["table"] = sources.table(f"{name}.table", options["table"])
    if isinstance(options.get("prices"), str):
        options["prices"] = as_frame(sources.table(f"{name}.prices", options["prices"]))
    return options


def sections_of(context: Context, name: str, options: Mapping[str, Any]) -> list[Section]:
    """The results of one section."""
    rows, theirs = options.get("table"), context.fit.model.columns
    if isinstance(rows, pd.DataFrame):  # rows written in the file may use either name of a column
        ours = {our: their for our, their in theirs.items() if their not in rows}
        options = {**options, "table": rows.rename(columns=ours)}
    with values_of(name):
        return EXTRAS[type(context.fit.model).__name__][name](context, **options)


def predict(
    context: Context,
    table: Source,
    target: str = "new",
    total: bool = False,
    weights: str | None = None,
) -> list[Section]:
    """Predictions for a table's rows, and their total, with ``weights`` from a column."""
    by_row = context.weights(table, weights)
    prediction = context.fit.predict(table, target=target, seed=context.seed)
    sections = [results.predictions(context.fit, prediction, as_frame(table), context.prob)]
    if total or by_row is not None:
        sections.append(results.total(prediction.total(by_row), context.prob))
    return sections


def lookup_table(
    context: Context,
    dbh: Sequence[float],
    height: Sequence[float] | None = None,
    target: str = "mean",
    at: Mapping[str, object] | None = None,
) -> list[Section]:
    """A volume or biomass table."""
    found = context.fit.table(
        dbh, height, target=target, prob=context.prob, at=at, seed=context.seed
    )
    shown = found.formatted()
    if height is not None:
        shown = shown.rename(columns="height {:g}".format)
    note = ["A star marks a size outside the fitted trees."] * bool(found.cells["outside"].any())
    return [
        Section("lookup_table", found.title, found.cells, note, shown.rename_axis(columns=None))
    ]


def estimators(context: Context, names: Sequence[str] = ("wls", "ze", "gs")) -> list[Section]:
    """The coefficients by the estimators of Green and Strawderman (1985), and the posterior's."""
    fit, rows = context.fit, list(context.fit.model._form.coefficients)
    columns = {
        name.upper(): fit.model.classical(context.tables["trees"], estimator=name).summary()
        for name in names
    }
    columns["posterior"] = fit.summary()
    table = pd.DataFrame({name: s.loc[rows, "estimate"] for name, s in columns.items()})
    return [Section("estimators", "Coefficients by estimator", table)]


def ranking(context: Context, forms: Sequence[str] | None = None) -> list[Section]:
    """The built-in forms, ranked on the same trees with no priors."""
    model = context.fit.model
    shared = ("response", "variance_power", "group", "units", "measure", "columns")
    options = {name: getattr(model, name) for name in shared}
    ranked = bm.equations.rank_forms(context.tables["trees"], forms, seed=context.seed, **options)
    title, *left_out = ranked._heading()
    return [Section("ranking", title, ranked.table, [line.strip() for line in left_out])]


def plots_needed(
    context: Context,
    error_percent: float,
    allocation: str = "proportional",
    costs: Mapping[str, float] | None = None,
    response: str | None = None,
) -> list[Section]:
    """The sample that a target error needs."""
    table = context.fit.plots_needed(
        error_percent, prob=context.prob, allocation=allocation, costs=costs, response=response
    )
    return [Section("plots_needed", f"Units needed for an error of {error_percent:g}%", table)]


def subtotals(context: Context, by: Sequence[str] | str) -> list[Section]:
    """A cruise's results by any of stratum, species and dbh_class."""
    draws = context.fit.by(*([by] if isinstance(by, str) else by))
    return [Section("subtotals", draws.title, draws.summary(context.prob))]


def allocate(
    context: Context,
    costs: Sequence[float],
    budget: float | None = None,
    standard_error: float | None = None,
    available: Sequence[float] | None = None,
    population: int | None = None,
) -> list[Section]:
    """The best number of units at each stage."""
    design = bm.allocate(
        context.fit,
        costs,
        budget=budget,
        standard_error=standard_error,
        available=available,
        population=population,
    )
    text = [f"{line}." for line in design._heading()]
    return [Section("allocation", "The best design", design._table(), text)]


def value(context: Context, prices: Any, base: str | None = None) -> list[Section]:
    """Value per unit of lumber under a price list; with ``base``, the quality index too."""
    titles: dict[str, tuple[str | None, str]] = {"value": (None, "Value per unit of lumber")}
    if base is not None:
        titles["quality_index"] = (base, f"Quality index, with the price of {base} as 1")
    sections = []
    for name, (divisor, title) in titles.items():
        table = context.fit.value(prices, divisor).compare(context.prob)
        title += f", with {percent(context.prob)} intervals"
        sections.append(Section(name, title, table, shown=results.beside(table, "Least squares")))
    return sections


# By type of model, the sections that its file may have.
EXTRAS: dict[str, dict[str, Callable[..., list[Section]]]] = {
    "TreeEquation": {
        "predict": predict,
        "lookup_table": lookup_table,
        "estimators": estimators,
        "ranking": ranking,
    },
    "YieldModel": {"predict": stand_extras.predict, "curves": stand_extras.curves},
    "DiameterDistribution": {},
    "Survey": {"plots_needed": plots_needed},
    "Cruise": {"subtotals": subtotals},
    "NestedSurvey": {"predict": predict, "allocate": allocate},
    "DoubleSampling": {},
    "Undercount": {},
    "GradeYield": {"predict": predict, "value": value},
}
