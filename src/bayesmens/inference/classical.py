"""A frequentist result, which gives the same table as a fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.inference.codec import stored
from bayesmens.inference.display import Displayed
from bayesmens.inference.summary import COLUMNS
from bayesmens.tables.options import probability


class Estimate(NamedTuple):
    """A point estimate, its standard error and degrees of freedom.

    ``interval`` is "t" for estimate ± t · sd; "sd" or "variance" for the chi-square interval of a
    standard deviation or a variance; "log" or "sqrt" for a t interval made on that scale, to which
    ``sd`` is taken by the delta method.
    """

    estimate: float
    sd: float = np.nan
    df: float = np.inf
    interval: str = "t"


def estimate_table(rows: Mapping[str, Estimate] | Iterable[tuple[str, Estimate]]) -> pd.DataFrame:
    """The ``estimates`` of a `Classical`, from its rows."""
    rows = dict(rows)
    table = pd.DataFrame(
        list(rows.values()), index=pd.Index(list(rows), name="quantity"), columns=Estimate._fields
    )
    return table.astype({"estimate": float, "sd": float, "df": float})


def satterthwaite(variances: ArrayLike, dfs: ArrayLike) -> Any:
    """The degrees of freedom of a sum of independent variances; NaN if the sum is of zeros.

    Both arguments have the terms along their first axis.
    """
    terms = np.asarray(variances, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 / ((terms / terms.sum(axis=0)) ** 2 / dfs).sum(axis=0)


@stored("classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Classical(Displayed):
    """Frequentist estimates, with a row of `Estimate` fields for each quantity."""

    estimates: pd.DataFrame

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Estimates, standard errors and confidence limits; ``median`` repeats the estimate."""
        from scipy import special

        tail = (1 - probability("prob", prob)) / 2
        estimate, sd, df = (self.estimates[c].to_numpy(float) for c in ("estimate", "sd", "df"))
        interval = self.estimates["interval"].to_numpy()
        limits = []
        for level in (tail, 1 - tail):
            with np.errstate(all="ignore"):  # each formula is kept only for its own rows
                shift = np.where(sd == 0, 0, special.stdtrit(df, level) * sd)
                choices = {"t": estimate + shift, "log": estimate * np.exp(shift / estimate)}
                choices["sqrt"] = np.maximum(estimate + shift / 2, 0) ** 2 / estimate
                if np.isin(interval, ("sd", "variance")).any():
                    ratio = df / special.chdtri(df, level)
                    choices |= {"sd": estimate * np.sqrt(ratio), "variance": estimate * ratio}
            limits.append(np.select([interval == kind for kind in choices], [*choices.values()]))
        columns = np.column_stack([estimate, sd, limits[0], estimate, limits[1]])
        return pd.DataFrame(columns, index=self.estimates.index, columns=COLUMNS)

    def heading(self) -> list[str]:
        return ["Classical estimates, with 95% confidence limits"]

    def printed_table(self) -> pd.DataFrame:
        return self.summary()
