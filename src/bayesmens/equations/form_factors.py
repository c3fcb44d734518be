"""Volume as a share of the tree's cylinder."""

import math

from bayesmens.equations.forms import Form, Term
from bayesmens.equations.given import GivenEquation
from bayesmens.equations.model import TreeEquation
from bayesmens.tables.options import number
from bayesmens.tables.units import UnitsLike, in_si

_FORM = Form(
    [Term({"dbh": 2, "height": 1})], intercept=False, variance_power=2.0, name="form_factor"
)


def form_factor(
    factor: float,
    *,
    standard_error: float | None = None,
    tree_sd: float | None = None,
    units: UnitsLike = "metric",
) -> GivenEquation:
    """The equation volume = factor × basal area × height.

    Parameters
    ----------
    factor
        The stem's share of the cylinder of its dbh and height.
    standard_error
        Of the factor: an error that all the trees share. By default the factor is taken as exact.
    tree_sd
        The SD of single trees' factors. By default their scatter is not counted.
    units
        Those of its own predictions and tables. A cruise or a yield model converts to its own.

    Returns
    -------
    GivenEquation
        Whose ``b1`` multiplies dbh² · height.

    Examples
    --------
    >>> tree = form_factor(0.5).predict({"dbh": 30, "height": 20})
    >>> tree.summary()["estimate"].round(4).item()
    0.7069
    """
    cylinder = math.pi / 4 * in_si(units, "dbh") ** 2 * in_si(units, "height")
    cylinder /= in_si(units, "volume")
    factor = number("A form factor", factor, above=0, at_most=1.5)
    error = number("standard_error", standard_error or 0, at_least=0, at_most=factor)
    scatter = number("tree_sd", tree_sd or 0, at_least=0, at_most=factor)
    return TreeEquation(_FORM, units=units).from_coefficients(
        {"b1": factor * cylinder}, sigma=scatter * cylinder, covariance=[[(error * cylinder) ** 2]]
    )
