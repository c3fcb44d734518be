"""A yield model, and one stand's diameters, in words."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmens.errors import check_choice, listing
from bayesmens.inference.display import format_number
from bayesmens.report.accounts.account import Account, Replicated, described
from bayesmens.report.canvas import spread_evenly, with_unit, without_repeated_warnings
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.system import SIZES
from bayesmens.tables.units import UnitsLike, unit_label

_MOST_PLOTS_CHECKED = 300
_BASE_AGE_IN_YEARS = 25


def stand_unit(units: UnitsLike, quantity: str) -> str:
    """The unit of a stand variable."""
    dbh, height, volume, basal_area, area = (
        unit_label(units, name) for name in ("dbh", "height", "volume", "basal_area", "area")
    )
    known = dict.fromkeys(("d93", "dmin", "a", "b"), dbh) | {
        "stems": f"per {area}",
        "basal_area": f"{basal_area}/{area}",
        "volume": f"{volume}/{area}",
        "dominant_height": height,
        "height": height,
    }
    return known.get(quantity, "")


class YieldAccount(Account[YieldFit]):
    """The account of a `YieldModel`."""

    title = "Stand yield"
    row_word = "Stand"

    @property
    def is_bmom(self) -> bool:
        """Whether the fit is by the method of moments, which samples only when it predicts."""
        return self.fit.model.method == "bmom"

    @property
    def has_checks(self) -> bool:
        return not self.is_bmom and bool(self._sizes)

    @property
    def sampling_note(self) -> str:
        return self.is_bmom * (
            "This method runs its sampler for each stand that it predicts, and the predictions "
            "carry that verdict. The coefficients' draws are independent."
        )

    @property
    def main_rows(self) -> list[str]:
        return [row for row in self.summary.index if not row.endswith("[intercept]")]

    @property
    def typical_stand(self) -> dict[str, float] | None:
        """A site and planting in the middle of the fitted ones, if a curve can be drawn for it."""
        classical, ranges = self.fit.classical, self.fit.classical.ranges
        needed = {"dominant_height", "survival"} <= classical.equations.keys()
        if self.is_bmom or not needed or not classical._chain().has_volume:
            return None
        middle = {name: np.sqrt(np.prod(ranges[name])) for name in ("site_index", "planted")}
        return {name: float(f"{value:.2g}") for name, value in middle.items()}

    def unit(self, row: str) -> str:
        name, _, term = row.removesuffix("]").partition("[")
        # The model is told no unit of age. Only the default base age is known to be in years.
        in_years = self.fit.model.base_age == _BASE_AGE_IN_YEARS
        ages, per_age = ("years", "per year") if in_years else ("as in base_age", "per unit of age")
        if name == "survival":
            return per_age if term == "age" else ""
        if term:
            return "" if self.is_bmom and name == "volume" else f"ln {name}"
        timed = {"age": ages, "mai": f"{stand_unit(self.fit.model.units, 'volume')} {per_age}"}
        return timed.get(name) or stand_unit(self.fit.model.units, name)

    def findings(self) -> list[str]:
        classical = self.fit.classical
        names = [name.replace("_", " ") for name in classical.equations]
        count = max((fit.count for n, fit in classical.equations.items() if n != "height"))
        youngest, oldest = map(format_number, classical.ranges["age"])
        plots = f"{count:,} plots aged {youngest} to {oldest}"
        said = [f"These equations were fitted to {plots}: {listing(names)}."]
        if "survival" in classical.equations and not self.is_bmom:
            may = "may" if classical.stems_may_exceed_planted else "never"
            said[0] += f" As in those plots, stems {may} exceed the number planted."
        if stand := self.typical_stand:
            age = round(float(np.clip(self.fit.model.base_age, *classical.ranges["age"])))
            stand = {"age": age, **stand}
            with without_repeated_warnings():
                one, mean = (
                    self.fit.predict(self.as_table(stand), target=target, seed=self.fit.run.seed)
                    .summary(self.prob)
                    .loc[0, "volume"]
                    for target in ("new", "mean")
                )
            unit = self.unit("volume")
            said.append(
                f"A middling stand ({described(stand)}) yields {self.stated(one, unit)}. "
                f"The average of many such stands is {self.stated(mean, unit)}."
            )
        return said

    def included(self) -> list[str]:
        return [
            "Uncertainty in the coefficients and variances of every equation in the chain.",
            "For a new stand, how single stands depart from those equations.",
            "The scatter of tree heights and volumes, drawn tree by tree."
            if self.is_bmom
            else "Error in the height and volume equations, which all the trees share.",
        ]

    def left_out(self) -> list[str]:
        shared = "The error that a stand's trees share through the height and volume equations."
        return [
            "Error in the site index, planting or measurements given for a stand.",
            "Thinning, fire, pests or a climate unlike those of the fitted plots.",
            "The form of the equations, and diameters that do not follow a Weibull.",
            shared if self.is_bmom else "Likeness among repeated visits to one plot.",
        ]

    def default_priors(self) -> str:
        if self.is_bmom:
            return "The Bayesian method of moments has neither priors nor a likelihood."
        return (
            super().default_priors()
            + " The SD of heights between plots is half-t with 3 degrees of freedom."
        )

    def replicated(self, quantity: str | None) -> Replicated:
        name = quantity or self._sizes[0]
        check_choice("quantity", name, self._sizes)
        stored = self.fit._stored_table("plots", "This plot")
        plots, _ = self.fit.model._read(stored, self.fit.data.get("trees"))
        given = ["age", "dominant_height", "stems"]
        stands = pd.DataFrame(plots.stand)[[*given, name]].dropna()
        stands = stands.iloc[spread_evenly(len(stands), _MOST_PLOTS_CHECKED)]
        label = with_unit(name, self.unit(name))
        return self._replicate(self.as_table(stands[given]), stands[name].to_numpy(), name, label)

    @property
    def _sizes(self) -> list[str]:
        return [name for name in SIZES if name in self.fit.classical.equations]


class DiameterAccount(Account[Any]):
    """The account of a `DiameterDistribution`."""

    title = "Diameter distribution"
    classical_name = "Maximum likelihood"

    def unit(self, row: str) -> str:
        return stand_unit(self.fit.model.units, row)

    def findings(self) -> list[str]:
        return [
            f"The diameters follow a Weibull with location {self.stated('a')}, scale "
            f"{self.stated('b')} and shape {self.stated('c')}.",
            f"93% of the stems are below {self.stated('d93')}.",
        ]

    def included(self) -> list[str]:
        return ["Sampling error in the trees that were measured, and the rounding of their dbh."]

    def left_out(self) -> list[str]:
        return [
            "A distribution that is no Weibull, such as that of a stand with two storeys.",
            "Likeness among the trees of one plot.",
        ]

    def default_priors(self) -> str:
        return (
            "The location is uniform up to the smallest tree. The scale and shape are half-t with "
            "3 degrees of freedom, scaled by the mean dbh and by 5."
        )
