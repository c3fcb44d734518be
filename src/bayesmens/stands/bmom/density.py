"""The numbers that fix the joint density of one stand's ten variables, and its exact simulation."""

from typing import NamedTuple

import numpy as np

from bayesmens.errors import DataError
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.description import SIZES
from bayesmens.stands.terms import Variables, log_per_hectare
from bayesmens.tables.table import Array

_EQUATIONS = ("dominant_height", "survival", *SIZES)
VARIANCES = tuple(f"variance[{name}]" for name in _EQUATIONS)
VARIABLES = ("site_slope", "mortality", *(f"ln_{name}" for name in SIZES), *VARIANCES)

_LEAST_ACCEPTANCE = 1e-3


class StandDensity(NamedTuple):
    """Each variance is exponential about its regression's s². Given them,

        site_slope ~ N(slope, slope_factor · variance)
        mortality  ~ N(mortality, mortality_factor · variance), and the whole cut to 0 < Q < 1
        ln HD = log_height + height_rate · site_slope
        ln N  = log_stems − stems_rate · mortality

    and each size is N(x'β, variance · (1 + |x' inverse_root|²)), with x the first 4, 5 or 6 of
    (1, ln HD, ln N, 1/A, ln B, ln D93); the arrays are padded with zeros to 6. A stand whose height
    or stems are given has a rate of zero, and that pair of variables then means nothing.
    """

    mean_variances: Array
    slope: float
    slope_factor: float
    mortality: float
    mortality_factor: float
    log_height: float
    height_rate: float
    log_stems: float
    stems_rate: float
    inverse_age: float
    coefficients: Array
    inverse_roots: Array
    uses_site_index: bool

    @property
    def variables(self) -> list[str]:
        """Those of `VARIABLES` that belong to this stand."""
        used = [self.uses_site_index, self.stems_rate != 0, True, True, True] * 2
        return [name for name, is_used in zip(VARIABLES, used, strict=True) if is_used]


def stand_density(classical: YieldClassical, inputs: Variables, row: int) -> StandDensity:
    """The density of one row of checked stands."""
    fits, model = classical.equations, classical.model
    stand = {name: float(values[row]) for name, values in inputs.items()}
    age = stand["age"]
    coefficients = np.zeros((3, 6))
    roots = np.zeros((3, 6, 6))
    variances = np.ones(5)
    for i, name in enumerate(SIZES):
        size = len(fits[name].terms)
        coefficients[i, :size], roots[i, :size, :size] = (
            fits[name].coefficients,
            fits[name].inverse_root,
        )
        variances[2 + i] = fits[name].variance
    uses_site_index = bool(np.isnan(stand["dominant_height"]))
    slope, slope_factor, height, height_rate = 0.0, 1.0, stand["dominant_height"], 0.0
    if uses_site_index:
        curve = fits["dominant_height"]
        slope, slope_factor = curve.coefficients[1], curve.unscaled_covariance[1, 1]
        height, height_rate = stand["site_index"], age**-0.5 - model.base_age**-0.5
        variances[0] = curve.variance
    mortality, mortality_factor, stems, stems_rate = 0.5, 1e-3, stand["stems"], 0.0
    if np.isnan(stems):
        survival, stems = fits["survival"], stand["planted"]
        mortality = survival.coefficients[0] * age
        mortality_factor = 1 + age**2 * survival.unscaled_covariance[0, 0]
        stems_rate = float(log_per_hectare(np.array(stems), model.units))
        variances[1] = survival.variance
        # Over its exponential variance, Q has a Laplace distribution.
        beyond = max(-mortality, mortality - 1) / np.sqrt(mortality_factor * variances[1] / 2)
        if beyond > -np.log(2 * _LEAST_ACCEPTANCE):
            raise DataError(
                f"At age {age:g} the survival equation puts stems outside 1 to planted, "
                "which method='bmom' forbids. Give stems, or use method='likelihood'."
            )
    numbers = (
        slope,
        slope_factor,
        mortality,
        mortality_factor,
        np.log(height),
        height_rate,
        np.log(stems),
        stems_rate,
        1 / age,
    )
    return StandDensity._make(
        [variances, *map(float, numbers), coefficients, roots, uses_site_index]
    )


def simulate_forward(density: StandDensity, count: int, rng: np.random.Generator) -> Array:
    """Independent draws with axes (draw, variable). One with Q outside (0, 1) is dropped whole."""
    kept = np.empty((0, 6))
    while len(kept) < count:
        variances = rng.exponential(density.mean_variances, (count, 5))
        mortality = rng.normal(
            density.mortality, np.sqrt(density.mortality_factor * variances[:, 1])
        )
        kept = np.vstack(
            [kept, np.column_stack([mortality, variances])[(mortality > 0) & (mortality < 1)]]
        )
    mortality, variances = kept[:count, 0], kept[:count, 1:]
    slope = rng.normal(density.slope, np.sqrt(density.slope_factor * variances[:, 0]))
    x = np.zeros((count, 7))
    x[:, 0], x[:, 3] = 1, density.inverse_age
    x[:, 1] = density.log_height + density.height_rate * slope
    x[:, 2] = density.log_stems - density.stems_rate * mortality
    for i in range(3):
        leverage = np.square(x[:, :6] @ density.inverse_roots[i]).sum(axis=1)
        sd = np.sqrt(variances[:, 2 + i] * (1 + leverage))
        x[:, 4 + i] = rng.normal(x[:, :6] @ density.coefficients[i], sd)
    return np.column_stack([slope, mortality, x[:, 4:], variances])
