"""What a report needs to know about a fit, beyond what every fit says of itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.display import format_number
from bayesmens.inference.fit import Fit
from bayesmens.inference.quantities import flat_draws
from bayesmens.presentation.canvas import percent, spread_evenly, without_repeated_warnings
from bayesmens.presentation.sections import Section
from bayesmens.tables.table import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FINDINGS = 5


@dataclass(frozen=True)
class Replicated:
    """Observed values, and the fit's draws of them with axes (sample, row)."""

    label: str
    observed: Array
    draws: Array

    @classmethod
    def of(cls, observed: xr.Dataset, simulated: xr.Dataset, quantity: str | None) -> Self:
        """One variable's rows that are not blank, or an even spread of them if they are many."""
        names = list(map(str, simulated))
        name = quantity or names[0]
        check_choice("quantity", name, names)
        values = observed[name].to_numpy().ravel()
        rows = np.flatnonzero(np.isfinite(values))
        kept = rows[spread_evenly(len(rows))]
        return cls(
            name, values[kept], flat_draws(simulated[name]).reshape(-1, len(values))[:, kept]
        )


def described(row: Mapping[str, Any]) -> str:
    """Such as "age 20, site index 18"."""
    cells = {k: format_number(v) if isinstance(v, float) else v for k, v in row.items()}
    return ", ".join(f"{k.replace('_', ' ')} {cells[k]}" for k in row if not pd.isna(row[k]))


class Report[F: Fit]:
    """A fit in words and figures. Each family of models has a subclass that says more."""

    title: ClassVar[str] = "Model fit"
    classical_name: ClassVar[str] = "Least squares"
    row_word: ClassVar[str] = "Row"
    main_prediction: ClassVar[str] = ""  # of several predicted quantities, the one to put in words

    def __init__(self, fit: F, prob: float = 0.95) -> None:
        self.fit, self.prob = fit, prob

    @classmethod
    def serves(cls, fit: Fit) -> bool:
        """Whether this is the kind of fit that it reports on, and not one derived from that."""
        return True

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The fit's summary."""
        with without_repeated_warnings():
            return self.fit.summary(self.prob)

    @property
    def main_rows(self) -> list[str]:
        """The rows of the summary that matter most."""
        return list(self.summary.index)

    @property
    def has_checks(self) -> bool:
        """Whether the fit can simulate single rows of its data, and so has `replicated`."""
        return type(self).replicated is not Report.replicated or self.fit.can_replicate

    @property
    def sampling_note(self) -> str:
        """What to say in place of a verdict, where the fit's own draws come from no chain."""
        return ""

    def unit(self, row: str) -> str:
        """The unit of a row of the summary, or of a predicted quantity; empty if it has none."""
        return ""

    def findings(self) -> list[str]:
        """The result, in a few plain sentences."""
        return [f"{row} is {self.stated(row)}." for row in self.main_rows[:_MOST_FINDINGS]]

    def included(self) -> list[str]:
        """The errors that the intervals allow for."""
        return ["Uncertainty in the model's parameters."]

    def left_out(self) -> list[str]:
        """The errors that they do not."""
        return ["Errors of measurement, and the choice of the model."]

    def default_priors(self) -> str:
        """The priors of the parameters that the user gave none."""
        return "Coefficients are flat, and a residual variance has p(σ²) ∝ 1/σ²."

    def sections(self) -> list[Section]:
        """Further tables that every fit of the family has."""
        return []

    def figures(self) -> dict[str, "Figure"]:
        """The plots of the result, by caption."""
        return {}

    def plot_by_dbh_class(self) -> "Figure":
        """What ``plot_stand_table`` draws of this fit."""
        raise DataError(
            "This plot needs a prediction of stands, a cruise or a diameter distribution, "
            f"not a {type(self.fit).__name__}."
        )

    def replicated(self, quantity: str | None) -> Replicated:
        """The data beside their predictive draws; by default, the first observed variable."""
        return Replicated.of(
            self.fit.observed_data, self.fit.replicates(self.fit.run.seed), quantity
        )

    def stated(self, row: str | pd.Series, unit: str | None = None) -> str:
        """Such as "12.3 m³ (95% interval 10.1 to 14.6)"."""
        if isinstance(row, str):
            row, unit = self.summary.loc[row], self.unit(row) if unit is None else unit
        estimate, lower, upper = (format_number(row[c]) for c in ("estimate", "lower", "upper"))
        return f"{estimate} {unit or ''}".strip() + (
            f" ({percent(self.prob)} interval {lower} to {upper})"
        )

    def _replicate(self, rows: pd.DataFrame, observed: Array, name: str, label: str) -> Replicated:
        kept = spread_evenly(len(rows))
        prediction = self.fit.predict(rows.iloc[kept], seed=self.fit.run.seed)  # type: ignore[attr-defined]
        return Replicated(label, np.asarray(observed)[kept], flat_draws(prediction.draws[name]))
