"""Each domain's mean in three ways: direct, GREG, and the EBLUP of Battese, Harter and Fuller.

With γ = nτ² / (nτ² + σ²), the EBLUP is X̄′β + γ(ȳ − x̄′β). The variances are found by REML, and its
error by Prasad and Rao's (1990) approximation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.linear.least_squares import LeastSquares, least_squares
from bayesmens.surveys.small_areas.data import Areas
from bayesmens.surveys.small_areas.description import DOMAIN_SD, SmallAreasDescription
from bayesmens.tables.table import Array

_LOG_RATIOS = np.linspace(-20, 12, 33)  # of τ² to σ²; the restricted likelihood may have two peaks


@stored("small_areas_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SmallAreasClassical(Classical):
    """The EBLUP of each domain's mean, and the mixed model behind it.

    Attributes
    ----------
    estimators
        A row for each domain: its ``plots``, and the ``direct``, ``greg`` and ``eblup`` estimates,
        each with its standard error, as in ``direct_se``. None has a finite correction.
    """

    estimators: pd.DataFrame


class _MixedFit(NamedTuple):
    line: LeastSquares
    ratio: float  # τ² / σ²
    deviance: float


def estimate_areas(model: SmallAreasDescription, areas: Areas) -> SmallAreasClassical:
    """The three estimators. The first two are blank where a domain has no plots."""
    mixed = _by_reml(model, areas)
    line, counts = mixed.line, areas.counts
    residuals = areas.response - areas.design @ line.coefficients
    synthetic = areas.known_means @ line.coefficients
    shrinkage = counts * mixed.ratio / (1 + counts * mixed.ratio)
    eblup = synthetic + shrinkage * areas.means(residuals)
    eblup_se = np.sqrt(_squared_error(areas, mixed, shrinkage))

    ordinary = least_squares(areas.design, areas.response, model.terms, what="plots").coefficients
    direct, direct_se = _sample_means(areas, areas.response)
    correction, greg_se = _sample_means(areas, areas.response - areas.design @ ordinary)
    estimators = {
        "plots": counts,
        "direct": direct,
        "direct_se": direct_se,
        "greg": areas.known_means @ ordinary + correction,
        "greg_se": greg_se,
        "eblup": eblup,
        "eblup_se": eblup_se,
    }
    names = (f"mean[{label}]" for label in areas.labels)
    rows = dict(zip(names, map(Estimate, eblup, eblup_se), strict=True)) | line.estimates()
    rows[DOMAIN_SD] = Estimate(line.sigma * np.sqrt(mixed.ratio))
    return SmallAreasClassical(
        estimates=estimate_table(rows),
        estimators=pd.DataFrame(estimators, pd.Index(areas.labels, name=model.domain)),
    )


def _sample_means(areas: Areas, values: Array) -> tuple[Array, Array]:
    """Each domain's mean of its own plots, and the standard error of that."""
    means, counts = areas.means(values), areas.counts
    squares = areas.means((values - means[areas.place]) ** 2)
    errors = np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan))
    return np.where(counts > 0, means, np.nan), errors


def _by_reml(model: SmallAreasDescription, areas: Areas) -> _MixedFit:
    from scipy.optimize import minimize_scalar

    columns = np.column_stack([areas.design, areas.response])
    own_means = areas.means(columns)[areas.place]

    def at(ratio: float) -> _MixedFit:
        # Taking this share of its domain's mean from each row leaves the errors independent.
        inflation = 1 + areas.counts * ratio
        rows = columns - (1 - inflation**-0.5)[areas.place, None] * own_means
        line = least_squares(rows[:, :-1], rows[:, -1], model.terms, what="plots")
        determinants = np.log(inflation).sum() + 2 * np.linalg.slogdet(line.root)[1]
        return _MixedFit(line, ratio, line.df * np.log(line.residual_ss) + determinants)

    def deviance(log_ratio: float) -> float:
        return at(np.exp(log_ratio)).deviance

    if areas.counts.max() == 1:  # every ratio fits alike
        return at(0.0)
    near = min(_LOG_RATIOS, key=deviance)
    found = minimize_scalar(deviance, bounds=(near - 1, near + 1), options={"xatol": 1e-9})
    return min(at(0.0), at(np.exp(found.x)), key=lambda fit: fit.deviance)


def _squared_error(areas: Areas, mixed: _MixedFit, shrinkage: Array) -> Array:
    """The EBLUP's, from the unknown effect, the coefficients and the two variances."""
    line, counts, ratio = mixed.line, areas.counts, mixed.ratio
    reach = areas.known_means - shrinkage[:, None] * areas.means(areas.design)
    from_coefficients = np.square(reach @ np.linalg.inv(line.root)).sum(axis=1)
    # The information in τ² and σ², and so the error of their ratio, with σ as the unit.
    n = counts[areas.sampled]
    weights = (1 + n * ratio) ** -2.0
    information = np.array([[n**2, n], [n, 1 + (n - 1) / weights]]) @ weights / 2
    slopes = np.array([1, -ratio])
    of_ratio = slopes @ np.linalg.pinv(information) @ slopes
    from_variances = counts / (1 + counts * ratio) ** 3 * of_ratio
    return line.sigma**2 * ((1 - shrinkage) * ratio + from_coefficients + 2 * from_variances)
