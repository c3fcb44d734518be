"""A taper equation's products in a graph. They run forwards only, with no gradient."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayesmens.inference.graph_priors import Tensor
from bayesmens.stands.equation import Equation
from bayesmens.stands.products import ProductYields
from bayesmens.stands.symbolic.weibull import as_double
from bayesmens.stands.terms import Variables
from bayesmens.stands.weibull import Weibull
from bayesmens.taper.yields import Yields

_READ = ("a", "b", "c", "dq", "stems", "basal_area", "dominant_height", "plot_effect")


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnYields(Yields):
    """All the draws, and a tensor that says which of them a graph takes."""

    index: Tensor

    @classmethod
    def of(cls, yields: Yields, index: Tensor) -> Self:
        return cls(**{f.name: getattr(yields, f.name) for f in fields(Yields)}, index=index)

    def plain(self) -> Yields:
        return Yields(**{f.name: getattr(self, f.name) for f in fields(Yields)})


def stand_products(
    products: ProductYields, stand: Variables, limit: float, trees: Tensor, departures: Variables
) -> dict[str, Tensor]:
    """`ProductYields.of_stand`, of tensors."""
    taper, heights = products.taper, products.heights
    assert isinstance(taper, DrawnYields)
    deviates = [departures.get(name, 0.0) for name in products.deviate_names]
    rows = [*(stand[name] for name in _READ), trees, *deviates]
    stacked = pt.stack(pt.broadcast_arrays(*map(as_double, rows)))
    coefficients = pt.stack([heights.coefficient(term) for term in heights.terms])
    blank = Equation(heights.terms, np.zeros(0), np.zeros(0))
    cut = _Cut(replace(products, taper=taper.plain(), heights=blank), limit)
    found: Tensor = cut(stacked, coefficients, as_double(heights.sigma), taper.index)
    return {name: found[k] for k, name in enumerate(products.quantities)}


@dataclass(eq=False, repr=False)
class _Cut(Op):
    """Calls the array code with one draw."""

    products: ProductYields
    limit: float

    def make_node(self, *inputs: Tensor) -> Apply:
        shape = (len(self.products.quantities), *inputs[0].type.shape[1:])
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        stacked, coefficients, sigma, index = inputs
        rows = stacked.reshape(len(stacked), -1, 1)
        stand = dict(zip(_READ, rows, strict=False))
        trees, *deviates = rows[len(_READ) :]
        products = replace(
            self.products,
            taper=self.products.taper.take(np.ravel(index)),
            heights=Equation(self.products.heights.terms, coefficients[:, None], np.ravel(sigma)),
        )
        weibull = Weibull(stand["a"], stand["b"], stand["c"], self.limit)
        departures = dict(zip(products.deviate_names, deviates, strict=True))
        found = products.of_stand(stand, weibull, trees, departures)
        outputs[0][0] = np.stack([found[name] for name in products.quantities]).reshape(
            -1, *stacked.shape[1:]
        )
