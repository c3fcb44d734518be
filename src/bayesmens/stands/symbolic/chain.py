"""The chain of a stand's equations in a graph."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.errors import DataError
from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.quantities import variable_name
from bayesmens.stands.chain import Chain
from bayesmens.stands.draws import in_new_groups
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.products import ProductYields
from bayesmens.stands.symbolic.products import stand_products
from bayesmens.stands.symbolic.volume import (
    drawn_curves,
    one_draw,
    stand_volume,
    tree_moments,
)
from bayesmens.stands.symbolic.weibull import SymbolicWeibull, as_double, recovered
from bayesmens.stands.terms import Variables
from bayesmens.stands.volume import NODES, TreeYields, median_height


@dataclass(frozen=True, eq=False, kw_only=True)
class SymbolicChain(Chain):
    """A `Chain` whose parameters are tensors of one draw, so with no axis of samples.

    Inputs and departures are tensors or arrays that broadcast together. An input that no stand has
    is an array of NaN, and not a tensor.
    """

    xp: ClassVar[Any] = pt

    @classmethod
    def like(cls, chain: Chain, **parameters: Any) -> Self:
        """With the settings of ``chain``, and these ``equations``, ``plot_sd`` and ``volume``."""
        return cls(**{f.name: getattr(chain, f.name) for f in fields(chain)} | parameters)

    @classmethod
    def drawn(cls, chain: Chain, draw: Tensor) -> Self:
        """The one of a chain's draws that a number between 0 and 1 picks."""
        return cls.like(
            chain,
            equations={
                name: equation.mapped(lambda values: one_draw(values, draw))
                for name, equation in chain.equations.items()
            },
            plot_sd=one_draw(chain.plot_sd, draw),
            volume=chain.volume and drawn_curves(chain.volume, draw),
        )

    def _is_given(self, values: Tensor) -> bool:
        return isinstance(values, pt.TensorVariable) or super()._is_given(values)

    def _recovered(self, a: Tensor, dq: Tensor, d93: Tensor) -> Variables:
        weibull = recovered(a, dq, d93, self.min_dbh)
        return {name: getattr(weibull, name) for name in ("a", "b", "c", "fallback")}

    def _of_trees(
        self,
        yields: TreeYields | ProductYields,
        stand: Variables,
        trees: Tensor,
        departures: Variables,
    ) -> Variables:
        if isinstance(yields, ProductYields):
            return stand_products(yields, stand, self.min_dbh, trees, departures)
        deviate = departures.get("trees", 0.0)
        parts = {name: stand[name] for name in ("a", "b", "c", "dq", "fallback")}
        weibull = SymbolicWeibull(**parts, min_dbh=self.min_dbh)
        dbh, weights = weibull.nodes(NODES)
        mean, variance = moments_in_stand(yields, stand, dbh)
        volume = stand_volume(weibull, stand["stems"], lambda _: mean)
        of_mean = pt.maximum((weights * mean).sum(axis=0), 1e-100)
        spread = pt.log1p((weights * variance).sum(axis=0) / (trees * of_mean**2))
        # The root has no derivative at zero, which an equation with no scatter gives.
        return {"volume": volume * pt.exp(pt.sqrt(spread + 1e-300) * deviate - spread / 2)}


def add_stand(
    fit: YieldFit,
    *,
    age: Tensor,
    dominant_height: Tensor,
    stems: Tensor,
    basal_area: Tensor | None = None,
    area: Tensor | None = None,
    name: str = "stand",
) -> Mapping[str, Tensor]:
    """Add to the open PyMC model a new stand, completed by the equations of a fitted yield model.

    Model a stand's height, stems or basal area in your own way, and this gives its diameters and
    volume. Each draw of your model takes one of the fit's posterior draws and its own residuals.
    Add it after sampling, and draw it with ``pm.sample_posterior_predictive``.

    Parameters
    ----------
    fit
        A `YieldModel`'s, by the method of likelihood.
    age, dominant_height, stems, basal_area
        Tensors or numbers, for one stand or for several. Without ``basal_area``, the fit's own
        equation gives it.
    area
        Of each stand, over which its trees' scatter averages out. The default is a hectare.
    name
        The variables are named ``stand.basal_area``, ``stand.d93``, ``stand.dmin``, ``stand.a``,
        ``stand.b``, ``stand.c`` and ``stand.volume``, as far as the fit's equations reach.

    Returns
    -------
    dict
        Those tensors, by their bare names.

    Examples
    --------
    >>> import bayesmens as bm
    >>> tables = [bm.datasets.load(f"slash_pine_simulated_{t}") for t in ("plots", "trees")]
    >>> fit = bm.YieldModel().fit(*tables, sampler="gibbs", seed=1)
    >>> with pm.Model():
    ...     basal_area = pm.LogNormal("my_basal_area", np.log(22), 0.1)
    ...     stand = add_stand(fit, age=20, dominant_height=16, stems=950, basal_area=basal_area)
    >>> stand["volume"]
    stand.volume
    """
    if not isinstance(fit, YieldFit):
        raise DataError(
            f"add_stand needs the fit of a YieldModel by likelihood, not {type(fit).__name__}."
        )
    if "basal_area" not in fit.classical.fitted:
        raise DataError("This fit has no equation for basal area, nor any that follow from it.")
    if fit.model.covariates:
        raise DataError("add_stand takes no covariates. Use the model's to_pymc(..., stand=).")
    given = {"age": age, "dominant_height": dominant_height, "stems": stems}
    given |= {"basal_area": basal_area, "area": area}
    given = {key: as_double(values) for key, values in given.items() if values is not None}
    inputs = dict(zip(given, pt.broadcast_arrays(*given.values()), strict=True))
    inputs |= dict.fromkeys(("site_index", "planted"), np.array(np.nan))

    draws = in_new_groups(fit.chain(), fit.posterior, fit.model.errors)
    chain = SymbolicChain.drawn(draws, pm.Uniform(f"{name}.draw"))
    names = ("basal_area", *chain.deviate_names)
    standard = pm.Normal(f"{name}.deviates", shape=(len(names), *inputs["age"].shape))
    stand = chain.stand(inputs, chain.departures({key: standard[k] for k, key in enumerate(names)}))
    return {
        key: pm.Deterministic(variable_name(f"{name}.{key}"), stand[key])
        for key in ("basal_area", *chain.completed_quantities)
    }


def moments_in_stand(yields: TreeYields, stand: Variables, dbh: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of the volume of a stand's trees of this dbh, as `TreeYields` has."""
    if yields.heights is None:
        mean, variance = tree_moments(yields.curves, {"dbh": dbh})
        return pt.maximum(mean, 0), variance
    signs = np.array([-1.0, 1.0]).reshape(2, *[1] * dbh.ndim)
    height = median_height(yields.heights, stand, dbh) * pt.exp(signs * yields.heights.sigma)
    mean, variance = tree_moments(yields.curves, {"dbh": dbh, "height": height})
    variance = pt.broadcast_arrays(variance, mean)[0].mean(axis=0) + (mean[1] - mean[0]) ** 2 / 4
    return pt.maximum(mean.mean(axis=0), 0), variance
