"""The refusal of a regression whose posterior would be improper."""

import numpy as np

from bayesmens.errors import DataError, listing
from bayesmens.inference.linear.approximation import approximate
from bayesmens.inference.linear.least_squares import scatter, undetermined
from bayesmens.inference.linear.mixed import Absorber
from bayesmens.inference.linear.regression import Regression
from bayesmens.inference.priors import InverseGamma, LogNormal

_UNSHRUNK = 1e5  # an SD over sigma at which effects are as good as free
_TIED_WITHIN = 0.3  # scales: a quarter of a t is this close, and far more of a collapsing fit


def refuse_improper(regression: Regression) -> None:
    """Raise a `DataError` that says what the rows and priors leave undetermined."""
    if regression.has_least_squares:
        is_exact = regression.least_squares.residual_ss == 0
    else:
        _refuse_undetermined(regression)
        squares, df = scatter(regression.design, regression.response, regression.weights)
        is_exact = squares == 0 and df > 0
        if df == 0 and regression.sigma_prior is None:
            raise DataError(
                f"Too few {regression.what}: {len(regression.response)} leave nothing to estimate "
                f"the scatter from. Put a prior on {regression.names.row(regression.names.sigma)} "
                "too, such as a LogNormal."
            )
    if is_exact:
        raise DataError(
            f"The {regression.what} fit exactly, with no scatter, so their variance cannot be "
            "estimated. Are the values all equal, or computed from an equation?"
        )
    if regression.sigma_prior is None:
        _refuse_absorbed(regression)
    if regression.error_df is not None and not isinstance(
        regression.sigma_prior, InverseGamma | LogNormal
    ):
        _refuse_ties(regression, regression.error_df)


def _refuse_undetermined(regression: Regression) -> None:
    """Without least squares, the rows must still fit the coefficients that have no prior."""
    flat = [k for k, prior in enumerate(regression.priors) if prior is None]
    columns = regression.weighted(np.column_stack([regression.design, regression.response]))
    has_no_prior = len(flat) == len(regression.terms) and regression.sigma_prior is None
    if has_no_prior or not np.isfinite(columns).all():
        regression.estimates()  # whose refusal names the cause
    if flat and (loose := undetermined(columns[:, flat])).any():
        rows = [regression.names.row(regression.terms[k]) for k in np.compress(loose, flat)]
        count = len(regression.response)
        cause = "Their predictors are collinear"
        if count < len(flat):
            cause = f"Too few {regression.what}"
        raise DataError(
            f"The {count} {regression.what} cannot fit {listing(rows)}. {cause}: "
            "put priors on these coefficients too."
        )


def _refuse_absorbed(regression: Regression) -> None:
    """If the groups' effects can absorb every residual, nothing keeps σ away from zero."""
    advice = (
        "the scatter within groups cannot be told from that between them. Use larger groups, or "
        "put a proper prior on the residual SD."
    )
    for factor in regression.factors:
        if (most := np.bincount(factor.codes).max()) <= factor.directions.shape[1]:
            raise DataError(
                f"Too few {regression.what} in each group: with at most {most}, {advice}"
            )
    if regression.more_groups:
        directions = np.hstack([factor.directions for factor in regression.factors])
        sizes = regression.weighted(regression.design @ directions)
        ratios = _UNSHRUNK / np.sqrt(np.mean(sizes**2, axis=0))
        absorber = Absorber(regression, regression.weights_at(), ratios)
        left = absorber.residuals(np.column_stack([regression.design, regression.response]))
        squares, _ = scatter(left[:, :-1], left[:, -1], None)
        if squares < 1e-8 * len(sizes) * regression.rough_sigma**2:
            raise DataError(f"The groups' effects fit the {regression.what} exactly, so {advice}")


def _refuse_ties(regression: Regression, df: float) -> None:
    """A t's scale falls to zero if over df rows fit exactly for each one that does not."""
    near = approximate(regression)
    errors = near.errors * np.sqrt(regression.weights_at(near.power) / regression.weights_at())
    exact = int(np.count_nonzero(np.abs(errors) < _TIED_WITHIN * near.sigma))
    others = len(errors) - exact
    if near.spare - others >= df * max(others, 1):
        raise DataError(
            f"{exact} of the {len(errors)} {regression.what} fit exactly, so the scale of "
            "Student-t errors cannot be estimated. Use normal errors, or put a LogNormal prior on "
            f"{regression.names.row(regression.names.sigma)}."
        )
