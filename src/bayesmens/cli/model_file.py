"""A model file: TOML that names a model, its tables and the results wanted. It holds no code."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

from bayesmens._loading import load
from bayesmens.cli.extras import check_extra
from bayesmens.cli.sources import Sources
from bayesmens.cli.toml_text import read_toml
from bayesmens.errors import DataError, check_choice, listing, suggestion
from bayesmens.inference.fit import Fit
from bayesmens.inference.model import Model
from bayesmens.inference.priors import PRIOR_KINDS, MvNormal, Normal, Prior
from bayesmens.inference.run import Run
from bayesmens.presentation.family import Family, families
from bayesmens.presentation.file_sections import Source
from bayesmens.presentation.keys import (
    build,
    check_arguments,
    check_keys,
    kinds_of,
    section,
    within,
)
from bayesmens.tables.options import probability

_PRIORS: dict[str, Callable[..., Prior]] = {kind.__name__: kind for kind in PRIOR_KINDS}
_FIT_SECTIONS = ("model", "data", "priors", "columns")
_TOP = ("title", "note", "prob", *_FIT_SECTIONS, "sampling")


@dataclass(frozen=True)
class InnerFit:
    """A fit that another model takes, or the recipe for it, and what makes an option of it."""

    name: str
    source: "Recipe | Fit"
    as_option: Callable[[Fit], object] | None = None

    def made(self, run: Run) -> object:
        fit = self.source.fit(run) if isinstance(self.source, Recipe) else self.source
        with within(self.name):
            return fit if self.as_option is None else self.as_option(fit)


@dataclass(frozen=True)
class Recipe:
    """What makes one fit. ``first`` has the fits that the model takes as options."""

    name: str
    family: Family
    options: Mapping[str, Any]
    tables: Mapping[str, Source]
    first: Mapping[str, InnerFit]

    def model(self, run: Run) -> Model[Any, Any]:
        """The model, once the fits that it takes are made, where they are not saved ones."""
        fits: dict[str, Any] = {
            option: inner.made(run.part(option)) for option, inner in self.first.items()
        }
        with within(self.name):
            return self.family.model(**self.options, **fits)

    def fit(self, run: Run) -> Fit:
        return self.model(run).fit(**self.tables, **vars(run))


@dataclass(frozen=True)
class Study:
    """A model file, checked and with its tables read. ``extras`` are its further sections."""

    title: str
    note: str
    prob: float
    recipe: Recipe
    run: Run
    extras: Mapping[str, Mapping[str, Any]]
    sources: Sources
    cores: int | None


def read_study(path: Path, sampling: Mapping[str, Any]) -> Study:
    """Read a model file; ``sampling`` overrides its own settings."""
    content = read_toml(path)
    sources = Sources(path.parent, [path])
    inner_fits = [name for family in families().values() for name in family.fitted_first]
    every_extra = [name for family in families().values() for name in family.sections]
    check_keys("", content, dict.fromkeys([*_TOP, *inner_fits, *every_extra]), ["model", "data"])
    for key in ("title", "note"):
        if not isinstance(content.get(key, ""), str):
            raise DataError(f"{key} must be text in quotes, not {content[key]!r}.")
    settings = section("sampling", content.get("sampling", {}))
    check_keys("sampling", settings, [*(setting.name for setting in fields(Run)), "cores"])
    settings |= sampling
    cores = settings.pop("cores", None)
    run = Run.of(**settings)
    recipe = _recipe("", content, sources, tuple(families()))
    extras = {
        name: check_extra(recipe.family, name, given, sources)
        for name, given in content.items()
        if name not in (*_TOP, *recipe.family.fitted_first)
    }
    note = " ".join([content.get("note", ""), *sources.credits()]).strip()
    prob = probability("prob", content.get("prob", 0.95))
    title = content.get("title", path.stem)
    return Study(title, note, prob, recipe, run, extras, sources, cores)


def _recipe(
    prefix: str, content: Mapping[str, Any], sources: Sources, kinds: tuple[str, ...]
) -> Recipe:
    family, options = _description(prefix, content, kinds)
    data = section(f"{prefix}data", content["data"])
    names, optional = family.model.table_names, family.model.optional_tables
    needed = [] if data and names[0] in optional else names[:1]
    check_keys(f"{prefix}data", data, names, needed)
    raw_columns = {}
    if any(_marker(given, family.derived_tables) for given in data.values()):
        columns = options["columns"]
        raw_columns = {name: columns.pop(name) for name in family.raw_columns if name in columns}

    def table(name: str, given: object) -> Source:
        if (marker := _marker(given, family.derived_tables)) is None:
            return sources.table(name, given)
        derive = family.derived_tables[marker]
        arguments = sources.arguments(name, given, derive, skip=("model", "raw_columns"))
        with within(f"{prefix}model"):
            model = family.model(**options)
        with within(name):
            return derive(model, raw_columns, **arguments)

    tables = {name: table(f"{prefix}data.{name}", data[name]) for name in names if name in data}
    first = _fitted_first(family, content, sources)
    return Recipe(f"{prefix}model", family, options, tables, first)


def _description(
    prefix: str, content: Mapping[str, Any], kinds: tuple[str, ...]
) -> tuple[Family, dict[str, Any]]:
    """The family that [model] names, and its options with the columns and priors."""
    name = f"{prefix}model"
    options = section(name, content["model"])
    if "type" not in options:
        raise DataError(
            f"[{name}] needs a type, as in type = {kinds[0]!r}.{_nearest_type(options)}"
        )
    check_choice(f"type in [{name}]:", options["type"], kinds)
    family = families()[options.pop("type")]
    options = _model_options(name, family, options)
    options["columns"] = section(f"{prefix}columns", content.get("columns", {}))
    priors = {
        row: _prior(f"{prefix}priors.{row}", given, options.get("units", "metric"))
        for row, given in section(f"{prefix}priors", content.get("priors", {})).items()
    }
    options["priors"] = {_prior_key(row, prior): prior for row, prior in priors.items()}
    return family, options


def _prior_key(written: str, prior: Prior) -> str | tuple[str, ...]:
    """A joint prior's rows are one key, with commas between them: "b0, b1"."""
    if not isinstance(prior, MvNormal):
        return written
    return tuple(row.strip() for row in re.split(r",(?![^\[]*\])", written))


def _marker(given: object, ways: Collection[str]) -> str | None:
    """The key that says in which of several ways a section is written."""
    return next((key for key in ways if key in given), None) if isinstance(given, Mapping) else None


def _model_options(name: str, family: Family, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of [model]. A section becomes the dataclass that its option takes."""
    options = dict(given)
    parameters = inspect.signature(family.model).parameters
    for key in [key for key in options if key in parameters]:
        classes: list[Any] = list(filter(is_dataclass, kinds_of(parameters[key].annotation)))
        if key in family.options:
            options[key] = family.options[key](f"{name}.{key}", options[key])
        elif classes and isinstance(options[key], Mapping):
            options[key] = build(f"{name}.{key}", classes[0], options[key])
    check_arguments(name, options, family.model, skip=(*family.fitted_first, "priors", "columns"))
    return options


def _fitted_first(
    family: Family, content: Mapping[str, Any], sources: Sources
) -> dict[str, InnerFit]:
    """Each option that is a fit: a saved or ready-made one, or the recipe for it."""
    first = {}
    for option, kind in family.fitted_first.items():
        if option not in content:
            parameter = inspect.signature(family.model).parameters[option]
            if parameter.default is parameter.empty:
                raise DataError(
                    f"A {family.model.__name__} needs a [{option}] section, with its {kind}."
                )
            continue
        first[option] = _inner_fit(option, section(option, content[option]), kind, sources)
    return first


def _inner_fit(name: str, own: Mapping[str, Any], kind: str, sources: Sources) -> InnerFit:
    """A fit of the ``kind``, or of a model that stands in for it and has further keys."""
    ways = families()[kind].ready_made
    if "fit" not in own and (marker := _marker(own, ways)):
        return InnerFit(name, _ready_made(name, own, ways[marker], kind))
    readers = {k: f.stands_in_for[kind] for k, f in families().items() if kind in f.stands_in_for}
    further = [key for reader in readers.values() for key in inspect.signature(reader).parameters]
    source: Recipe | Fit
    if "fit" in own:
        check_keys(name, own, ["fit", *further])
        source = load(sources.path(f"{name}.fit", own["fit"]))
        found = type(source.model).__name__
    else:
        check_keys(name, own, ["fit", *ways, *_FIT_SECTIONS, *further], ["model", "data"])
        source = _recipe(f"{name}.", own, sources, (kind, *readers))
        found = source.family.model.__name__
    given = {key: value for key, value in own.items() if key in further}
    if found in readers:
        return InnerFit(name, source, build(name, readers[found], given))
    if given:
        raise DataError(f"{listing(given)} in [{name}] needs a {listing(readers)}, not a {found}.")
    return InnerFit(name, source)


def _ready_made(name: str, given: Mapping[str, Any], make: Callable[..., Fit], kind: str) -> Fit:
    """A fit that needs no data."""
    arguments = dict(given)
    if "model" in inspect.signature(make).parameters and "model" in given:
        family, options = _description(f"{name}.", given, (kind,))
        with within(f"{name}.model"):
            arguments["model"] = family.model(**options)
        arguments.pop("columns", None)
    return build(name, make, arguments)


def _nearest_type(options: Mapping[str, Any]) -> str:
    misspelt = [key for key in options if suggestion(key, ["type"])]
    return f" Did you mean 'type' for {misspelt[0]!r}?" if misspelt else ""


def _prior(name: str, given: object, units: Any) -> Prior:
    options = section(name, given)
    if "values" in options:
        return build(name, Normal.from_values, options)
    for family in families().values():
        for key, read in family.priors.items():
            if key in options:
                return read(name, options, units)
    if "type" not in options:
        raise DataError(
            f'{name} needs a type, as in {{ type = "Normal", mean = 0, sd = 1 }}; or values = […]; '
            f'or published = "…".{_nearest_type(options)}'
        )
    check_choice(f"type in {name}:", options["type"], _PRIORS)
    return build(name, _PRIORS[options.pop("type")], options)
