"""Where a path's chance comes from: a generator for a new plot, or given normal deviates."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from bayesmens.stands.terms import Variables
from bayesmens.tables.table import Array

_CUBE_ROOT_FROM = 3  # above this shape a gamma's cube root is normal enough (Wilson and Hilferty)


def namespace(*values: Any) -> Any:
    """NumPy; or PyTensor, if one of the values is in a graph."""
    if any(hasattr(value, "owner") for value in values):
        import pytensor.tensor

        return pytensor.tensor
    return np


class Chance(Protocol):
    """Random values by name, one for each draw. ``leg`` counts the thinnings passed."""

    @property
    def is_fresh(self) -> bool:
        """Whether a name gives new values each time, so that a path can go step by step.

        If not, every age is reached in one step from the last visit or thinning.
        """
        ...

    def normal(self, name: str, leg: int = 0) -> Any: ...

    def gamma(self, name: str, shape: Array, leg: int = 0) -> Array: ...

    def happens(self, name: str, probability: Array) -> Array: ...

    def share(self, own: Array, other: Array) -> Array:
        """One gamma variable over its sum with another, from their shapes."""
        ...


@dataclass(frozen=True, eq=False)
class Drawn:
    """The chance of a new plot."""

    rng: np.random.Generator
    samples: int
    is_fresh = True

    def normal(self, name: str, leg: int = 0) -> Any:
        return self.rng.standard_normal(self.samples)

    def gamma(self, name: str, shape: Array, leg: int = 0) -> Array:
        return self.rng.gamma(shape, size=self.samples)

    def happens(self, name: str, probability: Array) -> Array:
        return self.rng.random(self.samples) < probability

    def share(self, own: Array, other: Array) -> Array:
        return self.rng.beta(own, other, self.samples)


@dataclass(frozen=True, eq=False)
class Given:
    """The chance that standard normal deviates stand for. A missing one is zero, the median."""

    deviates: Variables
    is_fresh = False

    def normal(self, name: str, leg: int = 0) -> Any:
        return self.deviates.get(f"{name} {leg}" if leg else name, 0.0)

    def gamma(self, name: str, shape: Array, leg: int = 0) -> Array:
        shape, deviate = np.broadcast_arrays(shape, self.normal(name, leg))
        values = shape * np.maximum(1 - 1 / (9 * shape) + deviate / (3 * np.sqrt(shape)), 0.01) ** 3
        small = shape < _CUBE_ROOT_FROM
        values[small] = special.gammaincinv(shape[small], special.ndtr(deviate[small]))
        return values

    def happens(self, name: str, probability: Array) -> Array:
        return special.ndtr(self.normal(name)) < probability

    def share(self, own: Array, other: Array) -> Array:
        return own / (own + other)
