"""The paper's joint density as a PyMC graph for NUTS."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.log_density import Target
from bayesmens.stands.bmom.density import StandDensity


def bmom_target(density: StandDensity) -> Target:
    """One stand's density. Its deterministic ``variables`` are the paper's ten."""
    data = density._asdict()
    del data["uses_site_index"]
    start = {"raw_variances": np.zeros(5), "raw_mortality": np.zeros(()), "standard": np.zeros(4)}
    return Target(_graph, data, start)


def _graph(data: SimpleNamespace) -> None:
    """Each variable is its mean plus a standardised residual: a small variance makes no funnel."""
    raw_variances = pm.Flat("raw_variances", shape=(5,))
    raw_mortality = pm.Flat("raw_mortality")
    standard = pm.Normal("standard", shape=(4,))

    # Softplus keeps the exponential's tail straight, where the log scale would make it a wall.
    relative = pt.softplus(raw_variances)
    pm.Potential("variances", (-relative - pt.softplus(-raw_variances)).sum())
    variances = data.mean_variances * relative

    # The standardised mortality follows its raw value, and bends to stay where 0 < Q < 1.
    sd = pt.sqrt(data.mortality_factor * variances[1])
    lowest = -data.mortality / sd
    above_zero = raw_mortality - pt.minimum(lowest, 0)
    scaled = pt.softplus(above_zero) - pt.softplus(above_zero - 1 / sd)
    slope_of_scaled = (
        -pt.softplus(-above_zero) - pt.softplus(above_zero - 1 / sd) + pt.log1mexp(-1 / sd)
    )
    pm.Potential("survival", slope_of_scaled - 0.5 * (lowest + scaled) ** 2)
    mortality = sd * scaled

    slope = data.slope + pt.sqrt(data.slope_factor * variances[0]) * standard[0]
    terms = [
        pt.ones(()),
        data.log_height + data.height_rate * slope,
        data.log_stems - data.stems_rate * mortality,
        data.inverse_age,
    ]
    for i in range(3):
        x = pt.stack([*terms, *[pt.zeros(())] * (2 - i)])
        leverage = pt.square((x[:, None] * data.inverse_roots[i]).sum(axis=0)).sum()
        spread = pt.sqrt(variances[2 + i] * (1 + leverage))
        terms.append((x * data.coefficients[i]).sum() + spread * standard[1 + i])
    pm.Deterministic(
        "variables", pt.concatenate([pt.stack([slope, mortality, *terms[4:]]), variances])
    )
