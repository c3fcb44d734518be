"""A fitted equation as the priors of a later one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesmens.equations.conversion import coefficients_in, sigma_factor
from bayesmens.equations.curves import Curves
from bayesmens.equations.description import EquationDescription
from bayesmens.errors import check_choice
from bayesmens.inference.priors import Prior
from bayesmens.inference.updating import as_priors
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike


def equation_as_priors(
    model: EquationDescription,
    curves: Curves,
    rows: Sequence[str],
    wanted: Sequence[str] | None,
    *,
    joint: bool,
    df: float | None,
    units: UnitsLike | None,
    seed: int,
) -> dict[Any, Prior]:
    """Priors on the ``wanted`` of the coefficients, whose names are ``rows``, and of sigma."""
    draws = curves.group_coefficients("", seed)
    if units is not None:
        draws = coefficients_in(model, curves.form, draws, units)
    coefficients = dict(zip(rows, draws, strict=True))
    scales: dict[str, Array] = {}
    # With a sampled power, sigma belongs to this fit's mean tree, which the later one's is not.
    if model.fixed_power is not None and np.ptp(curves.sigma):
        scales["sigma"] = curves.sigma * (1 if units is None else sigma_factor(model, units))
    if not wanted:
        slopes = [row for row in rows if row != "b0"]
        wanted = [*rows, *scales] if joint else slopes or rows
    wanted = [wanted] if isinstance(wanted, str) else wanted
    for name in wanted:
        check_choice("coefficient", name, [*rows, *scales])
    return as_priors(
        {name: coefficients[name] for name in wanted if name in coefficients},
        {name: scales[name] for name in wanted if name in scales},
        joint=joint,
        df=df,
    )
