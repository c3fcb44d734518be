"""What the registry knows of a model: its class, its report and its model file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from bayesmens.errors import DataError
from bayesmens.inference.fit import Fit
from bayesmens.inference.model import Model
from bayesmens.presentation.report import Report
from bayesmens.presentation.sections import Section
from bayesmens.registry import import_families
from bayesmens.tables.options import probability

# Turns a section of a model file, and its dotted name, into an object.
type Reader = Callable[..., Any]


@dataclass(frozen=True, kw_only=True)
class Family:
    """A model, as the report and the command line see it.

    Parameters
    ----------
    example
        A commented model file that runs as it is. ``bayesmens init`` writes it, and the common
        suite of tests fits it.
    sections
        The further sections that a model file may have. Each is a function of a `Context`, whose
        other parameters are the section's keys, and which gives a list of `Section`.
    options
        How to read those of the model's options that are not plain values.
    priors
        Further ways to write a prior, by the key that marks them. They also get the model's units.
    fitted_first
        Options that are themselves fits, and the type of model that each is a fit of.
    ready_made
        Ways for another model's file to make such a fit with no data, by the key that marks them.
        A function's parameters are the section's keys, but for ``model``, which is the section's.
    stands_in_for
        The types of model whose place this one can take in another's file. Each has a function of
        the section's further keys, which gives what turns this model's fit into the option.
    derived_tables
        Ways to work a table out from others, by the key that marks them. A function takes the model
        and the entries of ``[columns]`` that are in ``raw_columns``; then the table's keys.
    raw_columns
        The columns that only those other tables have.
    """

    model: type[Model[Any, Any]]
    example: str
    report: type[Report[Any]] = Report
    sections: Mapping[str, Callable[..., list[Section]]] = field(default_factory=dict)
    options: Mapping[str, Reader] = field(default_factory=dict)
    priors: Mapping[str, Reader] = field(default_factory=dict)
    fitted_first: Mapping[str, str] = field(default_factory=dict)
    ready_made: Mapping[str, Callable[..., Fit]] = field(default_factory=dict)
    stands_in_for: Mapping[str, Reader] = field(default_factory=dict)
    derived_tables: Mapping[str, Reader] = field(default_factory=dict)
    raw_columns: tuple[str, ...] = ()


def packaged_example(package: str | None, name: str = "model.toml") -> str:
    """The model file that is kept in a family's folder."""
    return files(package).joinpath(name).read_text(encoding="utf-8")


def families() -> dict[str, Family]:
    """Every registered family, by the name of its model's class."""
    found = (module.FAMILY for module in import_families().values())
    return {family.model.__name__: family for family in found}


def family_of(fit: Fit) -> Family | None:
    """The family of a fit's model, if that is registered."""
    return next((f for f in families().values() if isinstance(fit.model, f.model)), None)


def report_of(fit: Fit, prob: float = 0.95) -> Report[Any]:
    """The report on a fit; a model with none of its own gets the general one."""
    if not isinstance(fit, Fit):
        raise DataError(f"This needs a fit, the result of model.fit, not a {type(fit).__name__}.")
    family = family_of(fit)
    kind = family.report if family is not None and family.report.serves(fit) else Report
    return kind(fit, probability("prob", prob))
