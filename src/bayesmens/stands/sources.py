"""Where the variance of a predicted volume comes from."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmens.equations.curves import Curves
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.prediction import Prediction
from bayesmens.stands.chain import Chain
from bayesmens.stands.description import SIZES
from bayesmens.stands.effects import own_group
from bayesmens.stands.equation import Equation
from bayesmens.stands.simulation import Simulation
from bayesmens.tables.table import Array
from bayesmens.taper.yields import Yields

_RESIDUALS_OF = {
    "stand": ("site_index", "survival", *SIZES),
    "heights": ("plot",),
    "volume_equation": ("stand_volume",),
}
_SOURCE_OF = {"height": "heights", "stand_volume": "volume_equation"}


def held_still(chain: Chain, whole: Chain, varying: Collection[str] = ()) -> Chain:
    """``chain`` with all but the ``varying`` sources' parameters at their means in ``whole``."""

    def still(values: Array) -> Array:
        return np.repeat(values.mean(axis=-1, keepdims=True), chain.samples, axis=-1)

    def equation(name: str) -> Equation:
        source = _SOURCE_OF.get(name, "stand")
        return chain.equations[name] if source in varying else whole.equations[name].mapped(still)

    volume = chain.volume
    if isinstance(volume, Yields):
        volume = volume if "volume_equation" in varying else volume.central()
    elif isinstance(whole.volume, Curves) and "volume_equation" not in varying:
        volume = replace(
            whole.volume,
            coefficients=still(whole.volume.coefficients),
            sigma=still(whole.volume.sigma),
            power=float(np.mean(whole.volume.power)),
        )
    return replace(
        chain,
        equations={name: equation(name) for name in chain.equations},
        volume=volume,
        plot_sd=chain.plot_sd if "heights" in varying else still(whole.plot_sd),
    )


def variance_shares(
    whole: Simulation, predict: Callable[[Simulation], Prediction], quantity: str
) -> pd.DataFrame:
    """The variance of a quantity's total when each source varies alone."""
    chain = whole.chain
    if not chain.has_volume:
        raise DataError("This fit has no volume. Give it volume=, and trees with heights.")
    check_choice("quantity", quantity, chain.yields)
    variances = {}
    for source, residuals in _RESIDUALS_OF.items():
        equations = [name for name in chain.equations if _SOURCE_OF.get(name, "stand") == source]
        simulation = replace(
            whole,
            chain=replace(held_still(chain, chain, [source]), scatter=(source,)),
            effects=whole.effects.held_still(equations),
            active=(*residuals, *map(own_group, equations), *chain.scatter_names),
        )
        variances[source] = float(predict(simulation).total().draws[quantity].var())
    variance = pd.Series(variances).rename_axis("source")
    return pd.DataFrame(
        {"sd": np.sqrt(variance), "variance": variance, "share": variance / variance.sum()}
    )
