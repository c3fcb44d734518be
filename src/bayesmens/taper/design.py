"""From sections to the regression that a taper equation stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.covariates import Covariate, covariate_values
from bayesmens.inference.grouping import GroupFactor
from bayesmens.inference.linear import GroupEffects, Regression, RowNames
from bayesmens.inference.priors import check_priors
from bayesmens.tables.ranges import Ranges, ranges_of
from bayesmens.tables.table import Array, Table
from bayesmens.taper.basis import Basis
from bayesmens.taper.data import Sections, refuse_varying
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.sizes import fitted_sizes, size_terms

LEAST_STEMS = 3

_SAME_LEVEL = 0.005  # metres


class StemContext(NamedTuple):
    """Each row's label in each factor, and its covariates with axes (row, term)."""

    labels: tuple[Array, ...]
    covariates: Array

    def rows(self, chosen: Array | slice) -> "StemContext":
        return StemContext(tuple(labels[chosen] for labels in self.labels), self.covariates[chosen])


@stored("taper_design")
@dataclass(frozen=True, eq=False)
class TaperDesign:
    """The terms of a taper equation, as its sections decided them.

    The basis's own come first. Each size term and covariate then has one for each of the basis's
    ``group_modes``.

    Attributes
    ----------
    sizes
        The terms in dbh and height that the shape depends on, with their ranges.
    ranges
        Of the fitted sizes and numeric covariates.
    roughness
        For each of a stem's modes, the share of its sections' variance that falls on it.
    """

    basis: Basis
    sizes: Ranges
    ranges: Ranges
    factors: tuple[GroupFactor, ...]
    covariates: tuple[Covariate, ...]
    roughness: Array

    @classmethod
    def of(cls, model: TaperDescription, sections: Sections) -> Self:
        table, first, rows = sections.table, sections.first, _informative(model, sections)
        z, height = sections.relative_height[rows], sections.height[rows]
        most_modes = max(int(np.bincount(sections.stem[rows]).max()) - 1, 1)
        basis = Basis(model.form, sections.bark, model.dbh_level, most_modes)
        sizes: Ranges = {}
        if model.form == "spline":
            basis = basis.richest(z, height, len(first))
            sizes = fitted_sizes(sections.dbh[first], sections.height[first])
        covariates = tuple(Covariate.of(table, column) for column in model.covariates)
        numbers = {"dbh": sections.dbh, "height": sections.height}
        for covariate in covariates:
            values = np.column_stack([*covariate.values(table).values()])
            differs = (values != values[first][sections.stem]).any(axis=1)
            refuse_varying(table, covariate.column, differs, sections.stem, sections.labels)
            if not covariate.labels:
                numbers[covariate.column] = values[:, 0]
        roughness = _roughness(basis, z, height, len(first))
        return cls(basis, sizes, ranges_of(numbers), sections.factors, covariates, roughness)

    @property
    def terms(self) -> tuple[str, ...]:
        """Such as "b1", "butt:inverse_height" and "fullness:soil=clay"."""
        movers = [*self.sizes, *(term for covariate in self.covariates for term in covariate.terms)]
        by_mover = [f"{mode}:{term}" for term in movers for mode in self.basis.group_modes]
        return (*self.basis.terms, *by_mover)

    @property
    def largest(self) -> dict[str, float]:
        """The greatest fitted dbh and height."""
        return {name: self.ranges[name][1] for name in ("dbh", "height")}

    @property
    def group_directions(self) -> Array:
        return self.basis.directions[:, : len(self.basis.group_modes)]

    def sd_rows(self, factor: GroupFactor | None = None) -> list[str]:
        """The rows of a factor's SDs; by default those of single stems."""
        if factor is None:
            return [f"tree_sd[{mode}]" for mode in self.basis.stem_modes]
        return [f"{factor.name}_sd[{mode}]" for mode in self.basis.group_modes]

    def features(self, dbh: Array, height: Array) -> Array:
        """A one and the size terms, with axes (tree, feature)."""
        return np.column_stack([np.ones(len(dbh)), *size_terms(self.sizes, dbh, height)])

    def context(self, table: Table) -> StemContext:
        """The groups and covariates of a table's rows."""
        if not self.factors and not self.covariates:
            return StemContext((), np.empty((len(table), 0)))
        labels = [factor.labels(table) for factor in self.factors]
        return self.context_of(labels, covariate_values(self.covariates, table))

    def context_of(self, labels: Sequence[Array], covariates: Mapping[str, Array]) -> StemContext:
        """The same from each factor's labels, and the values of the covariates' terms."""
        columns = [covariates[term] for covariate in self.covariates for term in covariate.terms]
        values = np.column_stack(columns) if columns else np.empty((len(labels[0]), 0))
        return StemContext(tuple(np.asarray(own, object) for own in labels), values.astype(float))

    def split(self, coefficients: Array) -> tuple[Array, Array]:
        """From axes (sample, term) to (feature, sample, basis) and (covariate, sample, basis)."""
        plain, moving = np.split(coefficients, [len(self.basis.terms)], axis=1)
        by_mode = moving.reshape(len(coefficients), -1, len(self.basis.group_modes))
        moves = (by_mode @ self.group_directions.T).swapaxes(0, 1)
        return np.concatenate([plain[None], moves[: len(self.sizes)]]), moves[len(self.sizes) :]


class Stated(NamedTuple):
    """A regression, the sections that are its rows, and the part of their d/D that is fixed."""

    regression: Regression
    design: TaperDesign
    rows: Array
    offset: Array


def plain_regression(
    model: TaperDescription, sections: Sections, design: TaperDesign | None = None
) -> Stated:
    """The regression of d/D with no effects, as least squares takes it."""
    design = design or TaperDesign.of(model, sections)
    rows = _informative(model, sections)
    dbh, height = sections.dbh[rows], sections.height[rows]
    offset, columns = design.basis.fitted(sections.relative_height[rows], height)
    covariates = design.context(sections.table).covariates[rows]
    modes = columns @ design.group_directions
    movers = [*size_terms(design.sizes, dbh, height), *covariates.T]
    regression = Regression(
        design=np.hstack([columns, *(modes * values[:, None] for values in movers)]),
        response=sections.diameter[rows] / dbh - offset,
        terms=design.terms,
        what="sections",
    )
    return Stated(regression, design, rows, offset)


def full_regression(
    model: TaperDescription, sections: Sections, design: TaperDesign | None = None
) -> Stated:
    """The same with each stem's departures, each group's, and the model's priors."""
    if len(sections.labels) < LEAST_STEMS:
        raise DataError(
            f"Too few stems: {len(sections.labels)} cannot show how stems differ. At least "
            f"{LEAST_STEMS} are needed."
        )
    stated = plain_regression(model, sections, design)
    design, rows = stated.design, stated.rows

    def effects(name: str, codes: Array, labels: tuple[str, ...], modes: Array) -> GroupEffects:
        directions = np.pad(modes, ((0, len(design.terms) - len(modes)), (0, 0)))
        return GroupEffects(codes[rows], len(labels), directions, name=name, labels=labels)

    factors = [effects("tree", sections.stem, sections.labels, design.basis.directions)]
    factors += [
        effects(factor.name, *factor.groups(sections.table), design.group_directions)
        for factor in design.factors
    ]
    sds = tuple(row for factor in (None, *design.factors) for row in design.sd_rows(factor))
    regression = replace(stated.regression, names=RowNames(group_sds=sds)).with_factors(factors)
    check_priors(model.priors, regression.parameters, general=True)
    return stated._replace(regression=regression.with_priors(model.priors))


def _informative(model: TaperDescription, sections: Sections) -> Array:
    """The sections to fit. The spline is fixed at the tip and, over bark, at breast height.

    Sections there say nothing of it, and their zero residuals would shrink sigma.
    """
    if model.form == "polynomial":
        return np.arange(len(sections.level))
    fixed = np.isclose(sections.relative_height, 1)
    if sections.bark == "over":
        fixed |= np.abs(sections.level - model.dbh_level) < model.from_metres(_SAME_LEVEL)
    if not (~fixed & (sections.level > model.dbh_level)).any():
        raise DataError("No section is between breast height and the tip, so none shows the taper.")
    return np.flatnonzero(~fixed)


def _roughness(basis: Basis, z: Array, height: Array, stems: int) -> Array:
    """The variance, over sigma², of each mode as one stem's sections would measure it.

    The level is left out, because above breast height it is nearly the fullness again.
    """
    squares = np.square(basis.fitted(z, height)[1] @ basis.directions).sum(axis=0) / stems
    return np.not_equal(basis.stem_modes, "level") / np.maximum(squares, 1)
