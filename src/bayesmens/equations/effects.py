"""A pooled equation's group effects, as its posterior holds them.

With one factor that is each group's own coefficients, which foresters quote. With several, a tree's
coefficients depend on all its groups, so the posterior holds what each group adds.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmens.equations.description import EquationDescription
from bayesmens.inference.grouping import GroupFactor
from bayesmens.inference.linear import RegressionPosterior
from bayesmens.inference.linear.fitted_effects import FittedEffects
from bayesmens.inference.quantities import flat_draws, quantity
from bayesmens.inference.tails import is_heavy
from bayesmens.tables.labels import as_label
from bayesmens.tables.table import Array


def effect_variables(
    model: EquationDescription, factors: Sequence[GroupFactor], part: RegressionPosterior
) -> dict[str, xr.DataArray]:
    """``group_sd``, and then the groups' coefficients or effects."""
    regression, draws, varying = part.regression, part.draws, model.varying_coefficients
    if draws.group_sds is None:
        return {}
    variables = {
        "group_sd": group_sds(model, factors, draws.group_sds, is_heavy(regression.group_tail_dfs))
    }
    if len(factors) == 1:
        (groups,), (effects,) = regression.factors, draws.factor_effects
        for name in varying:
            k = regression.terms.index(name)
            own = draws.coefficients[..., k, None] + effects @ groups.directions[k]
            variables[f"{name}_by_group"] = quantity(own, {"group": groups.labels}, row=name)
        return variables
    for factor, groups, effects in zip(
        factors, regression.factors, draws.factor_effects, strict=True
    ):
        variables[f"{factor.name}_effect"] = quantity(
            effects, {groups.name: groups.labels, "varying": varying}
        )
    return variables


def group_sds(
    model: EquationDescription,
    factors: Sequence[GroupFactor],
    sds: Array,
    heavy: Array | bool = False,
) -> xr.DataArray:
    """Draws with axes (chain, draw, effect), by varying coefficient and perhaps by factor."""
    coords = {"varying": model.varying_coefficients}
    if len(factors) > 1:
        coords = {"factor": tuple(factor.name for factor in factors)} | coords
    shape = tuple(map(len, coords.values()))
    flags = np.broadcast_to(heavy, sds.shape[-1]).reshape(shape)
    return quantity(sds.reshape(*sds.shape[:2], *shape), coords, heavy=flags)


def fitted_effects(
    model: EquationDescription,
    factors: Sequence[GroupFactor],
    posterior: xr.Dataset,
    directions: Array,
) -> tuple[FittedEffects, ...]:
    """Each factor's effects, from the `effect_variables`."""
    sds = flat_draws(posterior["group_sd"])
    if len(factors) > 1:
        return tuple(
            FittedEffects(
                _labels(posterior[f"{factor.name}_group"]),
                flat_draws(posterior[f"{factor.name}_effect"]),
                sds[:, k],
                factor.name,
            )
            for k, factor in enumerate(factors)
        )
    names = model.varying_coefficients
    shifts = [flat_draws(posterior[f"{name}_by_group"] - posterior[name]) for name in names]
    moved = directions[[model.equation_form.coefficients.index(name) for name in names]]
    effects = np.stack(shifts, axis=-1) @ np.linalg.inv(moved).T
    return (FittedEffects(_labels(posterior["group"]), effects, sds, factors[0].name),)


def _labels(stored: xr.DataArray) -> tuple[str, ...]:
    """As tables give them: a saved fit may hold "7.0" for "7". Two that it held apart stay so."""
    written = list(map(str, stored.to_numpy()))
    labels: list[str] = []
    for label in written:
        plain = as_label(label)
        is_taken = plain != label and (plain in written or plain in labels)
        labels.append(label if is_taken else plain)
    return tuple(labels)
