"""Products, and the rules by which a stem is cut into them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from bayesmens.errors import DataError, warn
from bayesmens.inference.codec import stored
from bayesmens.inference.quantities import SAMPLE_DIMS
from bayesmens.tables.options import number
from bayesmens.tables.table import Array
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.prices import Price

_TAKEN_NAMES = ("volume", "remainder", "value", "row", "stems", "basal_area", "diameter")
_SHORTEST_LOG = 0.05  # metres
_LEAST_SHARE_OF_FITTED_TOP = 0.5


@stored("product")
@dataclass(frozen=True)
class Product:
    """A kind of log, in the units of the taper equation that cuts it.

    Parameters
    ----------
    name
        What results call it.
    top
        The least diameter of a log's small end, on the same side of the bark as the sections.
    lengths
        The lengths that logs may have, with any trim. The longest that fits is cut, again and
        again. With None, all the stem up to ``top`` is taken.
    price
        Per unit of volume: a number; draws of one; a table ``{least top diameter: price}``; or the
        ``value`` of a `GradeYield` fit (see `bayesmens.taper.Price.from_regression`). The last two
        price each log by its small end or, with no ``lengths``, each slice by its own diameter.
        A product with no price adds nothing to ``value``.

    Examples
    --------
    >>> import bayesmens as bm
    >>> bm.Product("sawlog", top=20, lengths=[3.7, 4.9], price={20: 55, 30: 70})
    Product(name='sawlog', top=20.0, lengths=(4.9, 3.7), price={20: 55, 30: 70})
    """

    name: str
    _: KW_ONLY
    top: float
    lengths: float | Sequence[float] | None = None
    price: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise DataError(f"A product's name must be text, such as 'sawlog', not {self.name!r}.")
        if self.name in (*_TAKEN_NAMES, *SAMPLE_DIMS):
            raise DataError(f"The name {self.name!r} is taken by the results. Choose another.")
        object.__setattr__(self, "top", number(f"The top of {self.name}", self.top, at_least=0))
        if self.lengths is not None:
            object.__setattr__(self, "lengths", self._checked_lengths())
        if isinstance(self.price, Real):
            object.__setattr__(self, "price", number(f"The price of {self.name}", self.price))
        elif self.price is not None:
            object.__setattr__(self, "price", Price.of(self.price))
        if len(self.pricing.tops) and self.pricing.tops[0] > self.top:
            raise DataError(
                f"The price table of {self.name} starts at {self.pricing.tops[0]:g}, so logs with "
                f"a top of {self.top:g} have no price."
            )

    @property
    def log_lengths(self) -> tuple[float, ...]:
        """Longest first; empty if any length will do."""
        return () if self.lengths is None else tuple(np.atleast_1d(self.lengths).tolist())

    @property
    def shortest(self) -> float:
        return min(self.log_lengths, default=0.0)

    @property
    def pricing(self) -> Price:
        """The price in its one general form."""
        return Price.of(0.0 if self.price is None else self.price)

    def _checked_lengths(self) -> tuple[float, ...]:
        given = np.ravel(np.array(self.lengths, dtype=object))
        lengths = {number(f"A length of {self.name}", length, above=0) for length in given}
        if not lengths:
            raise DataError(f"{self.name} has no lengths, so it can never be cut. None takes any.")
        return tuple(sorted(lengths, reverse=True))


class Rules(NamedTuple):
    """The products as arrays for the kernel, a row for each. Short rows end in infinity."""

    tops: Array
    lengths: Array
    class_tops: Array
    class_prices: Array
    weighted: Array  # whether the price depends on the top diameter


@stored("cutting_plan")
@dataclass(frozen=True, eq=False)
class Plan:
    """Products in the order in which they are cut, upwards from the stump."""

    products: tuple[Product, ...]
    stump: float

    @classmethod
    def of(
        cls,
        model: TaperDescription,
        products: Sequence[Product] | Product | None,
        stump: float | None,
        largest: Mapping[str, float],
    ) -> Self:
        """Check a user's products, for trees up to the ``largest`` dbh and height."""
        given = [products] if isinstance(products, Product) else products or ()
        if not isinstance(given, list | tuple) or not all(isinstance(p, Product) for p in given):
            raise DataError("products must be a list, such as [bm.Product('sawlog', top=20)].")
        level = model.usual_stump if stump is None else number("stump", stump, at_least=0)
        if level > 2 * model.dbh_level:
            warn(f"The stump is {level:g} {model.unit('height')} high. Is it in that unit?")
        for place, product in enumerate(given):
            _refuse_if_left_nothing(product, given[:place])
            _check_sizes(model, product, level, largest)
        return cls(tuple(given), level)

    @property
    def is_priced(self) -> bool:
        return any(product.price is not None for product in self.products)

    @property
    def volumes(self) -> tuple[str, ...]:
        """The stem's, and those of its parts."""
        parts = [product.name for product in self.products]
        return ("volume", *parts, "remainder") if parts else ("volume",)

    @property
    def quantities(self) -> tuple[str, ...]:
        return (*self.volumes, "value") if self.is_priced else self.volumes

    @cached_property
    def rules(self) -> Rules:
        prices = [product.pricing for product in self.products]
        return Rules(
            np.array([product.top for product in self.products], dtype=float),
            _padded([product.log_lengths for product in self.products]),
            _padded([price.tops for price in prices]),
            _padded([price.table for price in prices]),
            np.array([price.depends_on_top for price in prices], dtype=bool),
        )

    def worth(self, samples: int) -> Array:
        """What one unit of each measure of a cut stem is worth, with axes (measure, sample).

        The measures are the `volumes`, and then, for each product whose price depends on the top,
        its logs' volumes weighted by the x of their `Price`.
        """
        prices = [product.pricing.paired(samples) for product in self.products]
        bases = np.zeros((len(self.volumes), samples))
        for place, (base, _) in enumerate(prices, start=1):
            bases[place] = base
        slopes = [slope for (_, slope), on in zip(prices, self.rules.weighted, strict=True) if on]
        return np.vstack([bases, *slopes])

    @property
    def mean_worth(self) -> Array:
        """`worth` at mean prices, as one sample."""
        most = max((len(product.pricing.base) for product in self.products), default=1)
        return self.worth(most).mean(axis=1, keepdims=True)

    def results(self, measures: Array, worth: Array) -> dict[str, Array]:
        """The `quantities`, from measures with axes (measure, stem, sample)."""
        found = dict(zip(self.volumes, measures, strict=False))
        if self.is_priced:
            found["value"] = (measures * worth[:, None]).sum(axis=0)
        return found

    def describe(self, model: TaperDescription) -> list[str]:
        """A line for the stump and for each product."""
        lines = [f"Cut upwards from a stump of {self.stump:g} {model.unit('height')}"]
        for product in self.products:
            line = f"  {product.name}: to a top of {product.top:g} {model.unit('dbh')}"
            if product.log_lengths:
                lengths = ", ".join(f"{length:g}" for length in product.log_lengths)
                line += f", in lengths of {lengths} {model.unit('height')}"
            if product.price is not None:
                line += f", at {product.pricing} per {model.unit('volume')}"
            elif self.is_priced:
                line += ", not counted in value"
            lines.append(line)
        return lines


def _refuse_if_left_nothing(product: Product, earlier: Sequence[Product]) -> None:
    for other in earlier:
        if other.name == product.name:
            raise DataError(f"Two products are called {product.name!r}.")
        if other.top <= product.top and other.shortest <= product.shortest:
            raise DataError(
                f"The product {product.name!r} can never be cut: {other.name!r} comes before it, "
                "and takes all the stem that is thick and long enough. Products are cut in order "
                "from the stump, so list the thickest first."
            )


def _check_sizes(
    model: TaperDescription, product: Product, stump: float, largest: Mapping[str, float]
) -> None:
    name = repr(product.name)
    across = model.unit("dbh")
    along = model.unit("height")
    if 0 < product.shortest < model.from_metres(_SHORTEST_LOG):
        raise DataError(f"A log of {name} is {product.shortest:g} {along} long. Check the unit.")
    if product.top > largest["dbh"]:
        warn(
            f"The product {name} may never be cut: its top, {product.top:g} {across}, is above "
            f"the largest dbh, {largest['dbh']:.4g} {across}."
        )
    if stump + product.shortest > largest["height"]:
        warn(
            f"The product {name} can never be cut: a log of {product.shortest:g} {along} does not "
            f"fit above the stump of the tallest tree, of {largest['height']:.4g} {along}."
        )
    if fitted := product.pricing.fitted_tops:
        low, high = fitted
        if not _LEAST_SHARE_OF_FITTED_TOP * low <= product.top <= high:
            warn(
                f"The price of {name} was fitted to logs of {low:.4g} to {high:.4g}, and its top "
                f"is {product.top:g} {across}. If the units differ, give diameter_factor to "
                "bm.taper.Price.from_regression."
            )


def _padded(rows: Sequence[Any]) -> Array:
    table = np.full((len(rows), 1 + max(map(len, rows), default=0)), np.inf)
    for place, row in enumerate(rows):
        table[place, : len(row)] = row
    return table
