"""The description of a tree equation."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, ClassVar

from bayesmens.equations import forms
from bayesmens.equations.classical import EquationClassical, fit_classical
from bayesmens.equations.fit import EquationFit, fit_equation
from bayesmens.equations.forms import Form
from bayesmens.equations.prediction import predict_from_priors
from bayesmens.equations.trees import SAMPLED, as_regression, read_felled
from bayesmens.equations.variance_power import power_by_grouping
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.classical import Classical
from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model
from bayesmens.inference.prediction import Prediction
from bayesmens.inference.priors import check_priors
from bayesmens.inference.quantities import SAMPLE_DIMS, variable_name
from bayesmens.inference.run import Run
from bayesmens.tables.options import number
from bayesmens.tables.table import Table, TableLike
from bayesmens.tables.units import UnitsLike, as_units, unit_label

if TYPE_CHECKING:
    import pymc as pm

_WORDS_FOR_MEASURE = {
    "volume": ("volume",),
    "biomass": ("biomass", "weight", "agb"),
    "height": ("height",),
}


@stored("tree_equation")
@dataclass(frozen=True, repr=False)
class TreeEquation(Model[EquationFit, EquationClassical]):
    """A tree's volume, biomass or height, as a regression on its dbh and height.

    The errors are normal on the form's scale, with variance σ² · x^power, where x is D²H if the
    form uses height and D² if not. Coefficients are in the user's units. After Green and
    Strawderman (1985) and Jayaraman (1996).

    Parameters
    ----------
    form
        A name in `bayesmens.equations.FORMS`, or a `bayesmens.equations.Form`.
    response
        The column to predict.
    variance_power
        A number, or "sampled". By default 2 for the two combined-variable forms, else 0. When it
        is sampled, ``sigma`` is the residual SD of a tree of geometric mean size.
    group
        A column, such as species or site, whose groups get partially pooled coefficients.
    varying
        The coefficients that vary by group; by default all.
    units
        "metric", "imperial" or a `Units`.
    measure
        Which unit the response has: "volume", "biomass" or "height". Needed only to convert
        between units, and only if the response's name does not say.
    priors
        On ``b0``, ``b1``, …, ``sigma``, ``variance_power`` and ``group_sd[b0]``, ….

    Examples
    --------
    >>> import bayesmens as bm
    >>> prior = {"b1": bm.Normal(0.002, 0.00006)}
    >>> model = bm.TreeEquation("combined_variable", units="imperial", priors=prior)
    >>> fit = model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1)
    """

    form: Form | str
    _: KW_ONLY
    response: str = "volume"
    variance_power: float | str | None = None
    group: str | None = None
    varying: Sequence[str] | None = None
    units: UnitsLike = "metric"
    measure: str | None = None

    table_names: ClassVar[tuple[str, ...]] = ("trees",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "units", as_units(self.units))
        form = self._form
        if not isinstance(self.response, str) or not isinstance(self.group, str | None):
            raise DataError("response and group must each be the name of one column.")
        if self.response in (*SAMPLE_DIMS, "row", "sigma", *form.coefficients):
            raise DataError(
                f"The name {self.response!r} is taken by the results. Choose another "
                f"response, and pass columns={{'another': {self.response!r}}}."
            )
        if self.response in form.predictors:
            raise DataError(f"The {form.name} form uses {self.response}, so it cannot predict it.")
        if isinstance(self.variance_power, str):
            check_choice("variance_power", self.variance_power, [SAMPLED])
        elif self.variance_power is not None:
            number("variance_power", self.variance_power)
        if self.measure is not None:
            check_choice("measure", self.measure, _WORDS_FOR_MEASURE)
        if self.varying is not None:
            if self.group is None or not self.varying:
                raise DataError("varying needs a group, and at least one coefficient.")
            names = [self.varying] if isinstance(self.varying, str) else self.varying
            for name in names:
                check_choice("coefficient", name, form.coefficients)
            object.__setattr__(self, "varying", tuple(dict.fromkeys(names)))
        power = ["variance_power"] if self._fixed_power is None else []
        check_priors(
            self.priors,
            locations=[*form.coefficients, *power],
            scales=["sigma", *self._group_sd_names],
        )

    def classical(self, trees: TableLike, *, estimator: str = "wls") -> EquationClassical:
        """Weighted least squares, or one of the 1985 paper's two shortcuts to the posterior.

        Groups are ignored, and a sampled power is estimated by restricted maximum likelihood.

        Parameters
        ----------
        estimator
            "wls" ignores the priors. "ze" (Zellner) and "gs" (Green and Strawderman) average each
            coefficient that has a normal prior with that prior, by precision, and leave the rest.
        """
        return fit_classical(self, read_felled(self, self._read(trees), grouped=False), estimator)

    def to_pymc(self, trees: TableLike) -> "pm.Model":
        """The generative model, with one observed value for each tree, on the form's scale."""
        import pymc as pm

        from bayesmens.inference.linear.generative import add_regression

        felled = read_felled(self, self._read(trees))
        prefix = {"identity": "", "log": "log_", "sqrt": "sqrt_"}[self._form.transform]
        observed = (
            prefix + variable_name(self.response) + "_less_offset" * (self._form.offset is not None)
        )
        with pm.Model(coords={"group": felled.groups} if felled.groups else None) as model:
            add_regression(
                as_regression(self, felled),
                observed,
                row_dim=self._tree_dim,
                effect_names=self._group_sd_names,
            )
        return model

    def prior_predictive(
        self,
        trees: TableLike,
        *,
        target: str = "new",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
    ) -> Prediction:
        """What the priors alone say of these trees. Every parameter needs a proper prior."""
        return predict_from_priors(self, self._read(trees), target, (chains, draws), seed)

    def power_by_grouping(self, trees: TableLike, *, groups: int | None = None) -> Classical:
        """The variance power by the 1985 paper's method.

        The trees are sorted by size and cut into equal groups, each is fitted without weights, and
        ln(mean squared error) is regressed on ln(mean size). By default there are up to 10 groups.
        """
        felled = read_felled(self, self._read(trees), grouped=False)
        return power_by_grouping(self, felled, groups)

    def _fit(self, run: Run, trees: TableLike) -> EquationFit:
        return fit_equation(self, run, self._read(trees))

    def _read(self, trees: TableLike) -> Table:
        return Table(trees, "trees", self.columns)

    @property
    def _form(self) -> Form:
        return forms.as_form(self.form)

    @property
    def _tree_dim(self) -> str:
        return "row" if self.response == "tree" else "tree"

    @property
    def _fixed_power(self) -> float | None:
        if self.variance_power == SAMPLED:
            return None
        given = self.variance_power
        return float(self._form.variance_power if given is None else given)

    @property
    def _varying(self) -> tuple[str, ...]:
        return () if self.group is None else tuple(self.varying or self._form.coefficients)

    @property
    def _group_sd_names(self) -> list[str]:
        return [f"group_sd[{name}]" for name in self._varying]

    @property
    def _measure(self) -> str | None:
        """The kind of unit that the response is in, if that is known."""
        name = self.response.casefold()
        named = (m for m, words in _WORDS_FOR_MEASURE.items() if any(w in name for w in words))
        return self.measure or next(named, None)

    def _describe(self) -> list[str]:
        form, power = self._form, self._fixed_power
        size = "(dbh²·height)" if "height" in form.predictors else "(dbh²)"
        exponent = "power" if power is None else f"{power:g}"
        spread = " constant" if power == 0 else f" ∝ {size}^{exponent}"
        measures: dict[str, str] = {
            name: name for name in form.predictors if name in ("dbh", "height")
        }
        measures |= {self.response: self._measure} if self._measure else {}
        units = ", ".join(f"{name} in {unit_label(self.units, m)}" for name, m in measures.items())
        lines = [
            f"TreeEquation {form.name}: {forms.formula(form, self.response)}",
            f"  variance{spread}; {units}",
        ]
        return lines + [f"  {', '.join(self._varying)} pooled by {self.group}"] * bool(self.group)
