"""The gamma family by NUTS: its strata as the density takes them, and their draws."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import logit

from bayesmens.inference.nuts import sample_kernel
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.inference.run import Run
from bayesmens.surveys.gamma_density import CV, ZERO, Tables, log_density
from bayesmens.surveys.gamma_stratum import GammaDraws, GammaParameters, GammaStratum
from bayesmens.tables.table import Array


def sample_gamma(strata: Sequence[GammaStratum], run: Run) -> tuple[GammaDraws, xr.Dataset]:
    """The draws, and the sampler's statistics."""
    tables, start = density_inputs(strata)
    values, statistics = sample_kernel(log_density, tables, start, run, target_accept=0.95)
    by_stratum = np.moveaxis(values[..., 2:].reshape(*run.shape, len(strata), -1), (2, 3), (0, 1))
    draws = [
        GammaParameters(level * stratum.unit, *rest)
        for stratum, (level, *rest) in zip(strata, by_stratum, strict=True)
    ]
    return GammaDraws(draws, (values[..., 0], values[..., 1])), statistics


def density_inputs(strata: Sequence[GammaStratum]) -> tuple[Tables, Array]:
    """The strata's tables, and a point near the bulk of their posterior."""
    cells = [stratum.cells() for stratum in strata]
    zeros, others = np.array([own[:, :2].sum(axis=0) for own in cells]).T
    weights = np.array([(stratum.zero_weight, stratum.stocked_weight) for stratum in strata])
    weights[others == 0] = weights[others == 0, ::-1]
    priors = location_table([stratum.scaled_prior for stratum in strata])
    # The prior's mean over its SD: on the log scale it is about normal with this precision's root.
    sharpness = np.maximum(priors[:, 0], 0) * priors[:, 1]
    log_means = np.log(np.where(sharpness > 0, priors[:, 0], 1))
    tables = Tables(
        cells=np.vstack(cells),
        edges=np.cumsum([0, *map(len, cells)]),
        is_empty=(others == 0) * 1.0,
        weights=weights,
        level_priors=priors,
        level_guesses=np.column_stack([log_means, sharpness**2]),
        level_powers=np.array([stratum.level_power for stratum in strata]),
        borrowing=np.array([stratum.is_borrowing for stratum in strata], dtype=float),
        cv_priors=scale_table([stratum.cv_prior for stratum in strata]),
        cv_guesses=np.array([_rough_cv(stratum) for stratum in strata]),
        shares=np.array([stratum.cv_prior is None for stratum in strata], dtype=float),
    )
    start, first = np.zeros((len(strata), 5)), weights[:, 0]
    start[:, CV] = math.log(0.5) * (1 - tables.shares)
    start[:, ZERO] = logit(((zeros * (others > 0) + first) / (zeros + others + 2)) ** first)
    return tables, np.append([math.log(0.5), 1.0], start)


def _rough_cv(stratum: GammaStratum) -> tuple[float, float]:
    """A shared ln cv from the non-zero plots about their line, and about its precision."""
    y, x = stratum.observed()
    y, size = y[y > 0], x[y > 0] / (stratum.x_centre if stratum.kind == "ratio" else 1)
    if stratum.cv_prior is not None or len(y) < 2 + (stratum.kind == "regression"):
        return 0.0, 0.0
    if stratum.kind == "regression":
        fitted = np.polyval(np.polyfit(size, y, 1), size) if np.ptp(size) else y.mean()
        size = np.maximum(fitted / y.mean(), 0.1) * np.ones(len(y))
    level = y.sum() / size.sum()
    squares = np.sum((y / level - size) ** 2 / size)
    return math.log(max(squares / (len(y) - 1), 1e-12)) / 2, 2.0 * max(len(y) - 2, 0)
