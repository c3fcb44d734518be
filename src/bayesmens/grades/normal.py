"""The multivariate normal model of the shares: exact draws, and the reference Gibbs sampler.

Shares sum to one, so the model is of the first r grades and the last is what they leave. The
covariance has the prior |Σ|^(−r), under which Bp has the classical t distribution for every p. That
is the limit of an inverse Wishart, and no result depends on which grade comes last.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmens.errors import DataError, listing
from bayesmens.grades.classical import GradeRegressions
from bayesmens.inference.priors import (
    Prior,
    location_prior,
    location_table,
    scale_prior,
    scale_table,
)
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

_SINGULAR_BELOW = 1e-12
_SWEEPS_PER_DRAW = 2


@dataclass(frozen=True, eq=False)
class Whitened:
    """The posterior in coordinates that leave the data out of the likelihood.

    B = estimate + inverse_root · Z · spread and Σ = spread' · W⁻¹ · spread. Under flat coefficients
    W is Wishart(df, I), and the rows of Z are N(0, W⁻¹).

    ``priors`` is the `location_table` of the flattened B, with its means less the estimate.
    """

    estimate: Array
    inverse_root: Array
    spread: Array
    df: float
    priors: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of Z."""
        return len(self.inverse_root), len(self.spread)

    @property
    def loadings(self) -> Array:
        """The flattened B − estimate, as a linear map of the flattened Z."""
        return np.kron(self.inverse_root, self.spread.T)

    def parameters(self, shifts: Array, factors: Array) -> tuple[Array, Array]:
        """B and Σ, from draws of Z and of any T with W = TT'."""
        roots = np.linalg.solve(factors, self.spread)
        return self.estimate + self.inverse_root @ shifts @ self.spread, roots.mT @ roots


def covariance_prior(priors: Mapping[str, Prior], grades: int) -> tuple[float, Array]:
    """The inverse Wishart's degrees of freedom, and its scale matrix over all the grades.

    Every grade's variance then has the inverse gamma given for "sigma", and all pairs are alike.
    """
    shape, scale, _, _ = scale_table([scale_prior(priors, "sigma")])[0]
    correlation = (grades * np.eye(grades) - 1) / (grades - 1)
    return 2 * shape + grades - 2, 2 * scale * correlation


def log_covariance_prior(priors: Mapping[str, Prior], covariance: Array) -> Array:
    """The inverse Wishart's log density, or its improper limit's, up to a constant."""
    grades = covariance.shape[-1]
    df, products = covariance_prior(priors, grades)
    free = covariance[..., :-1, :-1]
    trace = np.trace(np.linalg.solve(free, products[:-1, :-1]), axis1=-2, axis2=-1)
    return -0.5 * ((df + grades) * np.linalg.slogdet(free)[1] + trace)


def bartlett_variables(priors: Mapping[str, Prior], covariance: Array) -> dict[str, xr.DataArray]:
    """The free variables from which `to_pymc` builds Σ."""
    _, products = covariance_prior(priors, covariance.shape[-1])
    factor = np.linalg.cholesky(np.linalg.inv(covariance[..., :-1, :-1]))
    if products.any():
        factor = np.linalg.solve(np.linalg.cholesky(np.linalg.inv(products[:-1, :-1])), factor)
    diagonal = np.diagonal(factor, axis1=-2, axis2=-1)
    name, values = (
        ("bartlett_diagonal", diagonal**2)
        if products.any()
        else ("bartlett_log_diagonal", np.log(diagonal))
    )
    variables = {name: quantity(values, {"bartlett_row": range(diagonal.shape[-1])})}
    below = factor[..., *np.tril_indices(diagonal.shape[-1], -1)]
    if below.size:
        variables["bartlett_triangle"] = quantity(below, {"bartlett_cell": range(below.shape[-1])})
    return variables


def whiten(regressions: GradeRegressions, priors: Mapping[str, Prior]) -> Whitened:
    """The posterior's sufficient statistics, or a refusal if it would be improper."""
    estimate, grades = regressions.coefficients.to_numpy(), regressions.grades
    prior_df, prior_products = covariance_prior(priors, len(grades))
    products = regressions.residual_products.to_numpy() + prior_products
    _refuse_singular(products, regressions)
    upper = np.linalg.cholesky(products[:-1, :-1]).T
    rows = [f"{grade}[{term}]" for term in regressions.coefficients.index for grade in grades]
    table = location_table(location_prior(priors, row) for row in rows)
    table[:, 0] -= estimate.ravel()
    spread = np.column_stack([upper, -upper.sum(axis=1)])
    return Whitened(
        estimate, np.linalg.inv(regressions.root), spread, regressions.df + prior_df, table
    )


def sample_exact(posterior: Whitened, run: Run) -> tuple[Array, Array]:
    """Independent draws of B and Σ, for flat coefficients."""
    rng = run.rng("grades", "exact")
    factors = _wishart_factors(posterior.df, posterior.shape[1], run.shape, rng)
    noise = rng.standard_normal((*run.shape, *posterior.shape))
    return posterior.parameters(noise @ np.linalg.inv(factors), factors)


def sample_gibbs(posterior: Whitened, run: Run) -> tuple[Array, Array]:
    """Draw W given Z, the mixing weights of any Student-t priors, and Z. Chains run abreast."""
    rng, (terms, size) = run.rng("grades", "gibbs"), posterior.shape
    informed = posterior.priors[:, 1] > 0
    loadings, (centre, inverse_scale, df) = (
        posterior.loadings[informed],
        posterior.priors[informed].T,
    )
    shifts = np.empty((*run.shape, terms, size))
    factors = np.empty((*run.shape, size, size))
    shift = rng.standard_normal((run.chains, terms, size))
    for sweep in range(-run.tune, run.draws * _SWEEPS_PER_DRAW):
        lower = np.linalg.cholesky(np.eye(size) + shift.mT @ shift)
        standard = _wishart_factors(posterior.df + terms, size, (run.chains,), rng)
        factor = np.linalg.solve(lower.mT, standard)

        squared = ((shift.reshape(run.chains, -1) @ loadings.T - centre) * inverse_scale) ** 2
        mixing = np.ones_like(squared)
        mixing[:, df > 0] = rng.gamma((df[df > 0] + 1) / 2, 2 / (df + squared)[:, df > 0])
        weight = inverse_scale * np.sqrt(mixing)
        # The likelihood and the priors are rows of one least-squares problem. Solving it with
        # noise added to its targets gives a draw, and QR stays exact however narrow a prior is.
        design = np.hstack([weight[..., None] * loadings, np.kron(np.eye(terms), factor.mT)])
        targets = rng.standard_normal(design.shape[:2])
        targets[:, : len(centre)] += weight * centre
        solved = np.linalg.qr(np.dstack([design, targets]), mode="r")[:, : terms * size]
        shift = np.linalg.solve(solved[..., :-1], solved[..., -1:]).reshape(shift.shape)
        if sweep >= 0:
            step = sweep // _SWEEPS_PER_DRAW
            shifts[:, step], factors[:, step] = shift, factor
    return posterior.parameters(shifts, factors)


def log_likelihood(coefficients: Array, covariance: Array, design: Array, shares: Array) -> Array:
    """Each log's log density, with axes (sample, log), from draws of B and Σ by sample."""
    lower = np.linalg.cholesky(covariance[:, :-1, :-1])
    standard = np.linalg.solve(lower, (shares - design @ coefficients)[..., :-1].mT)
    constant = np.log(np.sqrt(2 * np.pi) * np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
    return -0.5 * (standard**2).sum(axis=1) - constant[:, None]


def simulate_shares(
    coefficients: Array, lower: Array | None, design: Array, rng: np.random.Generator
) -> Array:
    """Shares with axes (grade, log, sample): the means, plus noise if Σ's factor is given."""
    shares = design @ coefficients
    if lower is not None:
        noise = rng.standard_normal((len(lower), len(design), lower.shape[1])) @ lower.mT
        shares[..., :-1] += noise
        shares[..., -1] -= noise.sum(axis=-1)
    return shares.T


def _wishart_factors(
    df: float, size: int, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Bartlett's lower triangular T, for which TT' is Wishart(df, I)."""
    factors = np.tril(rng.standard_normal((*shape, size, size)))
    diagonal = np.arange(size)
    factors[..., diagonal, diagonal] = np.sqrt(rng.chisquare(df - diagonal, (*shape, size)))
    return factors


def _refuse_singular(products: Array, regressions: GradeRegressions) -> None:
    values = np.linalg.eigvalsh(products)
    floor = max(_SINGULAR_BELOW * values[-1], _SINGULAR_BELOW**2)
    if values[1] > floor:  # the least is always zero, because shares sum to one
        return
    grades = np.array(regressions.grades)
    terms = len(regressions.root)
    constant = grades[np.diag(products) <= floor]
    if len(constant):
        cause = f"the share of {listing(constant)} has no scatter. Merge it with another grade"
    elif regressions.df < len(grades) - 1:
        cause = (
            f"{len(grades)} grades and {terms} coefficients need {len(grades) + terms - 1} logs, "
            f"not {regressions.df + terms}. Add logs, merge grades"
        )
    else:
        cause = "some grades' shares follow exactly from others'. Merge those grades"
    raise DataError(
        f"The covariance of the shares is not positive definite: {cause}, or set "
        "priors={'sigma': InverseGamma(shape, scale)}."
    )
