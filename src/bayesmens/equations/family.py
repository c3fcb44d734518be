"""A tree equation: its entry in the registry, and its model file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.equations import form_factors
from bayesmens.equations.felled_files import RAW_COLUMNS, from_billets, from_discs, from_sections
from bayesmens.equations.forms import Form, Term
from bayesmens.equations.given import GivenEquation
from bayesmens.equations.model import TreeEquation
from bayesmens.equations.published import published_prior
from bayesmens.equations.ranking import rank_forms
from bayesmens.equations.report import EquationReport
from bayesmens.equations.subsampling import subsampling_experiment
from bayesmens.errors import DataError
from bayesmens.inference.prediction import PredictionTarget
from bayesmens.inference.priors import Prior
from bayesmens.presentation import results
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context, Source, predict_section
from bayesmens.presentation.keys import build, check_keys, within
from bayesmens.presentation.sections import Section
from bayesmens.tables.units import UnitsLike


def lookup_table(
    context: Context,
    dbh: Sequence[float | str],
    height: Sequence[float | str] | None = None,
    target: PredictionTarget = "mean",
    at: Mapping[str, object] | None = None,
) -> list[Section]:
    """A volume or biomass table."""
    found = context.fit.table(
        dbh, height, target=target, prob=context.prob, at=at, seed=context.seed
    )
    shown = found.formatted()
    if height is not None:
        shown = shown.rename(columns="height {:g}".format)
    marks = {
        "outside": "A star marks a size outside the fitted trees.",
        "not_positive": "A dagger marks a cell where the equation is not positive.",
    }
    note = [text for mark, text in marks.items() if found.cells[mark].any()]
    return [
        Section("lookup_table", found.title, found.cells, note, shown.rename_axis(columns=None))
    ]


def estimators(context: Context, names: Sequence[str] = ("wls", "ze", "gs")) -> list[Section]:
    """The coefficients by the estimators of Green and Strawderman (1985), and the posterior's."""
    fit = context.fit
    rows = list(context.fit.model.equation_form.coefficients)
    columns = {
        name.upper(): fit.model.classical(context.tables["trees"], estimator=name).summary()
        for name in ([names] if isinstance(names, str) else names)
    }
    columns["posterior"] = fit.summary()
    table = pd.DataFrame({name: s.loc[rows, "estimate"] for name, s in columns.items()})
    return [Section("estimators", "Coefficients by estimator", table)]


def ranking(context: Context, forms: Sequence[str] | None = None) -> list[Section]:
    """The built-in forms, ranked on the same trees with no priors."""
    model = context.fit.model
    shared = ["response", "variance_power", "group", "covariates", "family", "exclude"]
    shared += ["units", "measure", "columns"]
    options = {name: getattr(model, name) for name in shared}
    ranked = rank_forms(context.tables["trees"], forms, seed=context.seed, **options)
    title, *left_out = ranked.heading()
    return [Section("ranking", title, ranked.table, [line.strip() for line in left_out])]


def cross_validation(context: Context, by: str | None = None, folds: int = 5) -> list[Section]:
    """Scores on held-out trees, and with ``by`` on the totals of held-out groups."""
    model, trees = context.fit.model, context.tables["trees"]
    scores = model.cross_validate(trees, by=by, folds=folds, seed=context.seed)
    return [results.held_out_scores(scores, by)]


def subsampling(
    context: Context,
    sizes: Sequence[int] | None = None,
    others: Source | None = None,
    splits: int = 50,
    subsamples: int = 10,
    error_percent: float | None = None,
) -> list[Section]:
    """Held-out error by the number of trees felled, and the trees needed for ``error_percent``."""
    model = context.fit.model
    if others is None and model.group is not None:
        raise DataError("The model has a group, so give others: the trees to pool with.")
    experiment = subsampling_experiment(
        model,
        context.tables["trees"],
        sizes=None if sizes is None else np.atleast_1d(sizes).tolist(),
        others=others,
        splits=splits,
        subsamples=subsamples,
        seed=context.seed,
    )
    title, *notes = experiment.heading()
    found = [Section("subsampling", title, experiment.table, notes, experiment.printed_table())]
    if error_percent is not None:
        title = f"Trees to fell for an error of {error_percent:g}% in the held-out total"
        needed = experiment.trees_needed(error_percent).to_frame()
        found.append(Section("trees_needed", title, needed, ["Blank if no size tried is enough."]))
    return found


def _read_form(name: str, given: object) -> object:
    if not isinstance(given, Mapping):
        return given

    def term(key: str, powers: Any) -> Any:
        # A term is its powers, { dbh = 2 }, or their logarithm, { log = { dbh = 1 } }.
        is_log = isinstance(powers, Mapping) and list(powers) == ["log"]
        with within(f"{name}.{key}"):
            return Term(powers["log"] if is_log else powers, log=is_log)

    options = dict(given)
    if isinstance(options.get("terms"), list):
        options["terms"] = [term("terms", powers) for powers in options["terms"]]
    if "offset" in options:
        options["offset"] = term("offset", options["offset"])
    return build(name, Form, options)


def _read_published_prior(name: str, given: Mapping[str, Any], units: UnitsLike) -> Prior:
    check_keys(name, given, ["published", "df"])
    with within(name):
        return published_prior(given["published"], units=units, df=given.get("df"))


def _from_coefficients(
    model: TreeEquation,
    coefficients: Mapping[str, float],
    sigma: float | None = None,
    covariance: Sequence[Sequence[float]] | None = None,
    corrected: bool = False,
    ranges: Mapping[str, Sequence[float]] | None = None,
) -> GivenEquation:
    return model.from_coefficients(
        coefficients, sigma=sigma, covariance=covariance, corrected=corrected, ranges=ranges
    )


def _from_form_factor(
    form_factor: float, standard_error: float | None = None, tree_sd: float | None = None
) -> GivenEquation:
    return form_factors.form_factor(form_factor, standard_error=standard_error, tree_sd=tree_sd)


FAMILY = Family(
    model=TreeEquation,
    example=packaged_example(__package__),
    report=EquationReport,
    sections={
        "predict": predict_section,
        "lookup_table": lookup_table,
        "estimators": estimators,
        "ranking": ranking,
        "cross_validation": cross_validation,
        "subsampling": subsampling,
    },
    options={"form": _read_form},
    priors={"published": _read_published_prior},
    ready_made={"coefficients": _from_coefficients, "form_factor": _from_form_factor},
    derived_tables={"billets": from_billets, "sections": from_sections, "discs": from_discs},
    raw_columns=RAW_COLUMNS,
)
