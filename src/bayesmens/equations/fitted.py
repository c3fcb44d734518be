"""What stands and cruises ask of a tree equation, so that they need not know how it was made."""

from typing import Protocol, Self, runtime_checkable

from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.curves import Curves
from bayesmens.equations.description import EquationDescription
from bayesmens.tables.units import UnitsLike


@runtime_checkable
class FittedEquation(Protocol):
    """A tree equation whose coefficients are known, with their errors. `EquationFit` is one."""

    @property
    def model(self) -> EquationDescription:
        """Its form, response, group and units."""

    @property
    def classical(self) -> EquationClassical:
        """Its point estimates, and the ``ranges`` of the trees that they hold for."""

    def curves(self, units: UnitsLike | None = None) -> Curves:
        """Its draws, which take and give ``units``."""

    def has_heavy_predictions(self) -> bool:
        """Whether a predicted response has no usable SD."""

    def without_data(self) -> Self:
        """A copy that holds no table of trees."""
