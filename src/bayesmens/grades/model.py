"""The description of a model of lumber grade yields."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.grades import composition, normal
from bayesmens.grades.classical import GradeRegressions, regress
from bayesmens.grades.composition_axes import find_axes
from bayesmens.grades.fit import GradeFit
from bayesmens.grades.logs import INTERCEPT, read_design, read_shares
from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model, refuse_sampler
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.priors import HalfStudentT, LocationPrior, check_priors
from bayesmens.inference.quantities import SAMPLE_DIMS, quantity, variable_name
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array, Table, TableLike

if TYPE_CHECKING:
    import pymc as pm

_FAMILIES = ("normal", "compositional")
# Grades and terms become the names of variables, beside these.
_RESERVED = {*SAMPLE_DIMS, INTERCEPT, composition.AT_MEAN, "sigma", "prices"}
_RESERVED_FOR_GRADES = _RESERVED | {
    *composition.PARTS,
    *("log_precision", "covariance", "term", "centred_term", "grade", "other_grade", "row"),
}

type _Sampled = tuple[dict[str, xr.DataArray], xr.Dataset | None]


@stored("grade_yield")
@dataclass(frozen=True, repr=False)
class GradeYield(Model[GradeFit, GradeRegressions]):
    """Each grade's share of the lumber in a log, fitted once and priced afterwards.

    Value is linear in the shares, so any price list p turns the shares' coefficients B into those
    of value, Bp. The method is the Forest Products Laboratory's. Logs are taken as independent,
    and each counts once whatever its size.

    Parameters
    ----------
    grades
        The columns that hold each log's lumber by grade, best first, in any one unit.
    predictors
        The numeric columns to regress on, such as diameter. With none, only means are fitted.
    family
        "normal": the shares are multivariate normal about straight lines. "compositional": each
        grade takes none, all or a beta-distributed part of what the better grades leave, so shares
        stay between 0 and 1 and may be zero; its B is the line nearest to its expected shares.
    priors
        For "normal": on any ``<grade>[<term>]``, flat by default; and an inverse gamma on
        ``sigma``, which is that of every grade's variance. For "compositional": on its own rows,
        such as ``share[fas, dib]``, whose defaults are proper and weak.

    Examples
    --------
    >>> import bayesmens as bm
    >>> prices = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
    >>> result = bm.GradeYield(list(prices), ["dib"]).classical(bm.datasets.load("log_grades"))
    >>> result.value(prices, base="common_1").summary()["estimate"].round(4).tolist()
    [0.3295, 0.042]
    """

    grades: Sequence[str]
    predictors: Sequence[str] = ()
    _: KW_ONLY
    family: str = "normal"

    table_names = ("logs",)

    def __post_init__(self) -> None:
        super().__post_init__()
        for option, reserved in (("grades", _RESERVED_FOR_GRADES), ("predictors", _RESERVED)):
            object.__setattr__(self, option, _column_names(option, getattr(self, option), reserved))
        if len(self.grades) < 2:
            raise DataError("Shares need at least two grades.")
        names = [*map(variable_name, self.grades), *self.predictors]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise DataError(f"grades and predictors name {listing(repeated)} more than once.")
        check_choice("family", self.family, _FAMILIES)
        if self.family == "compositional":
            rows = composition.parameter_rows(self.grades, self.predictors)
            check_priors(self.priors, locations=rows, scales=())
            return
        rows = [f"{grade}[{term}]" for grade in self.grades for term in self._terms]
        check_priors(self.priors, locations=rows, scales=["sigma"])
        if isinstance(self.priors.get("sigma"), HalfStudentT):
            raise DataError("The prior on sigma must be an InverseGamma: the grades share it.")

    def classical(self, logs: TableLike) -> GradeRegressions:
        """The least-squares line of each grade's share, whatever the family."""
        return regress(self, *self._read(logs)[1:])

    def to_pymc(self, logs: TableLike) -> "pm.Model":
        """The model with observed variables for every log."""
        _, design, shares = self._read(logs)
        regressions = regress(self, design, shares)
        if self.family == "normal":
            normal.whiten(regressions, self.priors)  # refuses an improper posterior
            from bayesmens.grades.normal_graphs import normal_model

            return normal_model(regressions, self.priors, design, shares)
        from bayesmens.grades.composition_graphs import composition_model

        priors = self._composition_priors(design)
        return composition_model(self.grades, priors, design - _centre(design), shares)

    def _fit(self, run: Run, logs: TableLike) -> GradeFit:
        table, design, shares = self._read(logs)
        regressions = regress(self, design, shares)
        if self.family == "normal":
            posterior, statistics = self._sample_normal(run, regressions)
        else:
            posterior, statistics = self._sample_composition(run, design, shares)
        return GradeFit(
            model=self,
            run=run,
            posterior=xr.Dataset(posterior),
            classical=regressions,
            centre=_centre(design),
            sample_stats=statistics,
            data={"logs": table.checked()},
        )

    def _sample_normal(self, run: Run, regressions: GradeRegressions) -> _Sampled:
        whitened, statistics = normal.whiten(regressions, self.priors), None
        if self.priors.keys() - {"sigma"}:
            refuse_sampler(run.sampler, "priors on the grades' coefficients", ("nuts", "gibbs"))
        if run.sampler == "nuts":
            from bayesmens.grades.normal_graphs import normal_parameters, normal_target

            target = normal_target(whitened)
            values, statistics = sample_nuts(target, run)
            coefficients, covariance = normal_parameters(whitened, target, values)
        else:
            sample = normal.sample_exact if run.sampler == "exact" else normal.sample_gibbs
            coefficients, covariance = sample(whitened, run)
        heavy = whitened.df - len(self.grades) + 2 <= 2  # the degrees of freedom of each t
        sigma = np.sqrt(np.diagonal(covariance, axis1=2, axis2=3))
        by_grade = {"grade": self.grades}
        return self._lines(coefficients, heavy) | {
            "sigma": quantity(sigma, by_grade, heavy=heavy),
            "covariance": quantity(
                covariance, by_grade | {"other_grade": self.grades}, hidden=True
            ),
        }, statistics

    def _sample_composition(self, run: Run, design: Array, shares: Array) -> _Sampled:
        refuse_sampler(run.sampler, "the compositional family", ("nuts", "gibbs"))
        centre, statistics = _centre(design), None
        pooled = composition.summarise(design - centre, shares, self._composition_priors(design))
        axes = find_axes(pooled, self.grades)
        if run.sampler == "nuts":
            from bayesmens.grades.composition_graphs import composition_target

            values, statistics = sample_nuts(composition_target(pooled, axes), run)
            draws = values["parameters"].reshape(*run.shape, *axes.mode.shape)
        else:
            from bayesmens.grades.composition_gibbs import sample_gibbs

            draws = sample_gibbs(pooled, axes, run)
        lines = composition.best_lines(draws.reshape(-1, *axes.mode.shape), pooled, centre)
        posterior = self._lines(lines.reshape(*run.shape, *lines.shape[1:]), heavy=False)
        by_grade = {"grade": self.grades[:-1]}
        coords = by_grade | {"centred_term": (composition.AT_MEAN, *self.predictors)}
        for name, part in zip(composition.PARTS, np.split(draws[..., :-1], 3, -1), strict=True):
            posterior[name] = quantity(part, coords)
        return posterior | {"log_precision": quantity(draws[..., -1], by_grade)}, statistics

    def _lines(self, coefficients: Array, heavy: bool) -> dict[str, xr.DataArray]:
        terms = {"term": self._terms}
        return {
            variable_name(grade): quantity(coefficients[..., i], terms, row=grade, heavy=heavy)
            for i, grade in enumerate(self.grades)
        }

    def _composition_priors(self, design: Array) -> dict[str, LocationPrior]:
        return composition.filled_priors(self.priors, self.grades, self.predictors, design)

    @property
    def _terms(self) -> list[str]:
        return [INTERCEPT, *self.predictors]

    def _read(self, logs: TableLike) -> tuple[Table, Array, Array]:
        table = Table(logs, "logs", self.columns)
        return table, read_design(table, self.predictors), read_shares(table, self.grades)

    def _describe(self) -> list[str]:
        shares = ", ".join(self.grades)
        return [f"Grade yield, {self.family}: shares of {shares} ~ {' + '.join(self._terms)}"]


def _column_names(option: str, given: object, reserved: set[str]) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else given
    names = tuple(names) if isinstance(names, Iterable) and not isinstance(names, set) else (None,)
    for name in names:
        if not isinstance(name, str):
            raise DataError(f"{option} must be a list of column names, not {given!r}.")
        if name in reserved:
            raise DataError(
                f"The name {name!r} in {option} is taken by the results. Choose another, and "
                f"point it at the column with columns={{'another': {name!r}}}."
            )
    return names


def _centre(design: Array) -> Array:
    return np.append(0, design[:, 1:].mean(axis=0))
