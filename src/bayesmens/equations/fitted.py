"""What stands and cruises ask of a tree equation, so that they need not know how it was made."""

from typing import Protocol, Self, runtime_checkable

from bayesmens.equations.curves import Curves
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.point import PointEquation
from bayesmens.inference.covariates import Covariate
from bayesmens.inference.grouping import GroupFactor
from bayesmens.tables.units import UnitsLike


@runtime_checkable
class FittedEquation(Protocol):
    """A tree equation whose coefficients are known, with their errors. `EquationFit` is one."""

    @property
    def model(self) -> EquationDescription:
        """Its form, response, group and units."""

    @property
    def classical(self) -> PointEquation:
        """Its point estimates, and the ``ranges`` of the trees that they hold for."""

    @property
    def group_factors(self) -> tuple[GroupFactor, ...]:
        """Its grouping factors, which `context.read_context` reads."""

    @property
    def fitted_labels(self) -> tuple[tuple[str, ...], ...]:
        """The labels of each factor's fitted groups."""

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """Its covariates, likewise."""

    @property
    def has_coefficient_error(self) -> bool:
        """Whether its draws carry the error of its coefficients."""

    @property
    def has_scatter(self) -> bool:
        """Whether the scatter of single trees is known."""

    def errors_left_out(self) -> list[str]:
        """The errors that it does not carry, a sentence for each."""

    def curves(self, units: UnitsLike | None = None) -> Curves:
        """Its draws, which take and give ``units``."""

    def has_heavy_predictions(self) -> bool:
        """Whether a predicted response has no usable SD."""

    def without_data(self) -> Self:
        """A copy that holds no table of trees."""
