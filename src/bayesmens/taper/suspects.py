"""Sections that the others of their stem contradict.

Given the posterior medians, a stem's residuals r are normal with covariance C = σ²I + ZTZ'. Then
(C⁻¹r)ᵢ / (C⁻¹)ᵢᵢ is section i's gap from what the stem's other sections say of it.
"""

import numpy as np
import pandas as pd

from bayesmens.errors import warn
from bayesmens.taper.data import Sections
from bayesmens.taper.design import Stated
from bayesmens.taper.shapes import Shapes

_LEVEL = 0.01  # for the whole table
# Real stems have knots and swellings, so a gap is judged by a t, and not by the normal.
_TAIL_DF = 8


def suspect_sections(stated: Stated, sections: Sections, shapes: Shapes) -> pd.DataFrame:
    """Worst first. A stem's worst section is set aside before its others are judged."""
    from scipy import special

    regression = stated.regression
    own, *factors = regression.factors
    residuals = regression.response - regression.design @ np.median(shapes.coefficients, axis=0)
    for factor, group in zip(factors, shapes.groups, strict=True):
        effects = np.median(group.effects, axis=0)[factor.codes]
        residuals -= (regression.design @ factor.directions * effects).sum(axis=1)
    modes = regression.design @ own.directions * np.median(shapes.stem_sds, axis=0)
    variance = np.median(shapes.sigma) ** 2
    count = len(residuals)
    limit = -special.stdtrit(_TAIL_DF, _LEVEL / (2 * count))
    found = []
    for rows in pd.Series(own.codes).groupby(own.codes).indices.values():
        while len(rows):
            precision = np.linalg.inv(variance * np.eye(len(rows)) + modes[rows] @ modes[rows].T)
            gaps = precision @ residuals[rows] / np.diag(precision)
            scores = gaps * np.sqrt(np.diag(precision))
            worst = np.argmax(np.abs(scores))
            if abs(scores[worst]) < limit:
                break
            found.append((rows[worst], gaps[worst], scores[worst]))
            rows = np.delete(rows, worst)
    places, gaps, scores = np.array(sorted(found, key=lambda one: -abs(one[2]))).reshape(-1, 3).T
    rows = stated.rows[places.astype(int)]
    columns = {
        "tree": np.array(sections.labels)[sections.stem[rows]],
        "section_height": sections.level[rows],
        "observed": sections.diameter[rows],
        "expected": sections.diameter[rows] - gaps * sections.dbh[rows],
        "studentised": scores,
        "p_value": 2 * count * special.stdtr(_TAIL_DF, -np.abs(scores)),
    }
    return pd.DataFrame(columns, rows)


def warn_of_suspect_sections(suspects: pd.DataFrame, sections: Sections) -> None:
    """Name the sections of `suspect_sections`, if there are any."""
    if len(suspects):
        worst = suspects.iloc[0]
        warn(
            f"The rest of the data contradict the diameter in "
            f"{sections.table.where(suspects.index.to_numpy())}: the first is "
            f"{worst['observed']:.4g} where about {worst['expected']:.3g} is expected. They stay "
            "in the fit, and fit.suspects() lists them."
        )
