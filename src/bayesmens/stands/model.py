"""The description of a yield model."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from bayesmens.equations import TreeEquation
from bayesmens.equations.conversion import response_factor
from bayesmens.equations.fit import EquationFit
from bayesmens.equations.forms import FORMS
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model
from bayesmens.inference.priors import check_priors
from bayesmens.inference.run import Run
from bayesmens.stands.bmom.fit import fit_bmom
from bayesmens.stands.classical import YieldClassical, fit_classical
from bayesmens.stands.cross_validation import CrossValidation, cross_validate
from bayesmens.stands.fit import YieldFit, fit_likelihood
from bayesmens.stands.plots import Plots, read_plots
from bayesmens.stands.system import SIZES, build_regressions, equation_terms
from bayesmens.tables.options import number
from bayesmens.tables.table import Table, TableLike, check_mapping
from bayesmens.tables.units import UnitsLike, as_units, unit_label

if TYPE_CHECKING:
    import pymc as pm

METHODS = ("likelihood", "bmom")
_STAND_COLUMNS = ("site_index", "stems", "area")
_COLUMNS = (
    *_STAND_COLUMNS,
    *SIZES,
    "plot",
    "age",
    "dominant_height",
    "planted",
    "dbh",
    "height",
    "volume",
    "expansion",
)


@stored("yield_model")
@dataclass(frozen=True, repr=False)
class YieldModel(Model[YieldFit, YieldClassical]):
    """Stand yield through a recovered Weibull, after Green and Strawderman (1996).

    A chain of regressions gives dominant height, stems, basal area, D93 and Dmin. These fix a
    Weibull of diameters, over which a height and a volume equation give the stand's volume.

    ``fit(plots, trees)`` takes a row for each visit (``plot``, ``age``, and optionally
    ``dominant_height``, ``planted``, ``area``) and for each tree (``plot``, ``dbh``, and optionally
    ``height``, ``volume``, ``expansion``). Without trees, the plots may carry ``stems``,
    ``basal_area``, ``d93`` and ``dmin``. The equations that the columns allow are fitted.

    Parameters
    ----------
    volume
        A fitted `TreeEquation`, in any units. Without one, an equation is fitted to the trees that
        have volumes: ``schumacher_hall``, or for "bmom" the paper's ``quadratic_combined``.
    method
        "likelihood", a generative model with normal errors; or "bmom", the paper as published.
    base_age
        The age at which dominant height is the site index.
    min_dbh
        The limit of measurement. All results are for the stems at or above it.
    priors
        By summary row: ``basal_area[ln_stems]``, ``d93[sigma]``, ``height[plot_sd]``, ….

    Examples
    --------
    >>> import bayesmens as bm
    >>> plots = bm.datasets.load("slash_pine_simulated_plots")
    >>> trees = bm.datasets.load("slash_pine_simulated_trees")
    >>> fit = bm.YieldModel().fit(plots, trees, sampler="gibbs", seed=1)
    >>> stand = fit.predict({"age": 20, "site_index": 18, "planted": 1483}, seed=1)
    """

    volume: EquationFit | None = None
    _: KW_ONLY
    method: str = "likelihood"
    base_age: float = 25
    min_dbh: float = 0
    units: UnitsLike = "metric"

    table_names: ClassVar[tuple[str, ...]] = ("plots", "trees")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("method", self.method, METHODS)
        object.__setattr__(self, "units", as_units(self.units))
        object.__setattr__(self, "base_age", number("base_age", self.base_age, above=0))
        object.__setattr__(self, "min_dbh", number("min_dbh", self.min_dbh, at_least=0))
        if self.method == "bmom" and self.priors:
            raise DataError("method='bmom' has no priors. Use method='likelihood' to set them.")
        terms = equation_terms(self.method)
        if self.volume is None:
            terms["volume"] = FORMS["schumacher_hall"].coefficients
        else:
            self._check_volume()
        check_priors(
            self.priors,
            locations=[f"{name}[{term}]" for name in terms for term in terms[name]],
            scales=[*(f"{name}[sigma]" for name in terms), "height[plot_sd]"],
        )

    def classical(self, plots: TableLike, trees: TableLike | None = None) -> YieldClassical:
        """Each equation by least squares. Its ``predict`` is the deterministic chain."""
        checked, _ = self._read(plots, trees)
        return fit_classical(self, checked, build_regressions(self, checked))

    def to_pymc(
        self, plots: TableLike, trees: TableLike | None = None, *, stand: TableLike | None = None
    ) -> "pm.Model":
        """The generative model; for "bmom", the joint density of one ``stand``'s variables."""
        from bayesmens.stands.generative import bmom_model, likelihood_model

        if (self.method == "bmom") == (stand is None):
            raise DataError("to_pymc takes stand= with method='bmom', and only then.")
        if stand is not None:
            return bmom_model(self.classical(plots, trees), stand)
        return likelihood_model(self, self._read(plots, trees)[0])

    def cross_validate(
        self,
        plots: TableLike,
        trees: TableLike | None = None,
        *,
        by: str = "plot",
        folds: int = 5,
        sampler: str = "gibbs",
        draws: int = 500,
        chains: int = 2,
        seed: int | None = None,
        client: Any = None,
    ) -> CrossValidation:
        """Bias, error and coverage on plots that the fit has not seen.

        Parameters
        ----------
        by
            A column of the plots. Its groups are held out whole.
        client
            A ``distributed.Client`` to run the folds on.
        """
        labels = Table(plots, "plots", self.columns).labels(by)
        return cross_validate(
            self, self._read(plots, trees)[0], labels, folds, (sampler, draws, chains, seed), client
        )

    def _fit(self, run: Run, plots: TableLike, trees: TableLike | None = None) -> YieldFit:
        checked, tables = self._read(plots, trees)
        return self._fit_plots(run, checked, {table.name: table.checked() for table in tables})

    def _fit_plots(self, run: Run, plots: Plots, data: dict[str, Any]) -> YieldFit:
        return (fit_bmom if self.method == "bmom" else fit_likelihood)(self, run, plots, data)

    def _read(self, plots: TableLike, trees: TableLike | None) -> tuple[Plots, list[Table]]:
        plot_table = Table(plots, "plots", self.columns)
        tree_table = None if trees is None else Table(trees, "trees", self.columns)
        tables = [table for table in (plot_table, tree_table) if table is not None]
        check_mapping(tables, _COLUMNS, later=_STAND_COLUMNS)
        return read_plots(plot_table, tree_table, self.min_dbh, self.units), tables

    @property
    def _own_volume_model(self) -> TreeEquation:
        if self.method == "bmom":
            return TreeEquation("quadratic_combined", variance_power=0, units=self.units)
        priors = {
            name[len("volume[") : -1]: prior
            for name, prior in self.priors.items()
            if name.startswith("volume[")
        }
        return TreeEquation("schumacher_hall", units=self.units, priors=priors)

    def _check_volume(self) -> None:
        if not isinstance(self.volume, EquationFit):
            raise DataError(
                "volume must be a fit, the result of TreeEquation(...).fit(trees), "
                f"not {type(self.volume).__name__}."
            )
        equation = self.volume.model
        if equation._measure not in ("volume", None):
            raise DataError(f"volume must be an equation for volume, not for {equation.response}.")
        if others := set(equation._form.predictors) - {"dbh", "height"}:
            raise DataError(f"The volume equation needs {', '.join(others)}, which a stand lacks.")
        response_factor(equation, self.units)

    def _describe(self) -> list[str]:
        unit = {q: unit_label(self.units, q) for q in ("dbh", "height", "volume", "area")}
        return [
            f"YieldModel, method {self.method}: base age {self.base_age:g}, "
            f"stems from {self.min_dbh:g} {unit['dbh']}",
            f"  heights in {unit['height']}, volume in {unit['volume']}/{unit['area']}",
        ]
