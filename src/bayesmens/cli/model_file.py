"""A model file: TOML that names a model, its tables and the results wanted. It holds no code."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import bayesmens as bm
from bayesmens.cli.extras import EXTRAS, check_extra
from bayesmens.cli.keys import build, check_arguments, check_keys, section, values_of
from bayesmens.cli.sources import Source, Sources
from bayesmens.errors import DataError, check_choice, suggestion
from bayesmens.inference.fit import Fit
from bayesmens.inference.priors import Prior
from bayesmens.inference.run import DEFAULT_TUNE, Run, chosen_seed
from bayesmens.tables.decoding import decode_text, read_bytes
from bayesmens.tables.options import probability

_PRIORS = ("Normal", "StudentT", "HalfStudentT", "InverseGamma")
_SAMPLING: dict[str, Any] = {
    "sampler": "nuts",
    "draws": 1000,
    "chains": 4,
    "seed": None,
    "tune": DEFAULT_TUNE,
}
_FIT_SECTIONS = ("model", "data", "priors", "columns")
_TOP = ("title", "note", "prob", *_FIT_SECTIONS, "volume", "sampling")
_HINTS = (
    ("[“”‘’]", "Use straight quotes, not the curly ones of a word processor."),
    (r'"[^"]*\\', "In a path, use forward slashes or single quotes."),
    (r"=\s*-?\d+,\d", "Numbers take a decimal point, and no thousands separator."),
    (r"=\s*(True|TRUE|False|FALSE)", "Write true and false in small letters."),
    (r"=\s*[A-Za-z]", "Text needs quotes."),
)


@dataclass(frozen=True)
class Recipe:
    """What makes one fit. ``volume`` is the equation that the model needs first, if any."""

    name: str
    kind: Any
    options: Mapping[str, Any]
    tables: Mapping[str, Source]
    volume: "Recipe | Fit | None"

    def fit(self, run: Run) -> Fit:
        """Fit the volume equation, if it is not a saved one, and then the model."""
        options = dict(self.options)
        if isinstance(self.volume, Recipe):
            options["volume"] = self.volume.fit(run.part("volume"))
        elif self.volume is not None:
            options["volume"] = self.volume
        with values_of(self.name):
            model = self.kind(**options)
        return model.fit(*self.tables.values(), **vars(run))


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


def read_study(path: Path, sampling: Mapping[str, Any]) -> Study:
    """Read a model file; ``sampling`` overrides its own settings."""
    content, sources = _parsed(path), Sources(path.parent, [path])
    every_extra = [name for extras in EXTRAS.values() for name in extras]
    check_keys("", content, dict.fromkeys([*_TOP, *every_extra]), ["model", "data"])
    for key in ("title", "note"):
        if not isinstance(content.get(key, ""), str):
            raise DataError(f"{key} must be text in quotes, not {content[key]!r}.")
    settings = section("sampling", content.get("sampling", {}))
    check_keys("sampling", settings, _SAMPLING)
    settings = _SAMPLING | settings | dict(sampling)
    settings["seed"] = chosen_seed(settings["seed"])
    run = Run(**settings)
    recipe = _recipe("", content, sources, tuple(EXTRAS))
    extras = {
        name: check_extra(recipe.kind.__name__, name, given, sources)
        for name, given in content.items()
        if name not in _TOP
    }
    note = " ".join([content.get("note", ""), *sources.credits()]).strip()
    prob = probability("prob", content.get("prob", 0.95))
    return Study(content.get("title", path.stem), note, prob, recipe, run, extras, sources)


def _parsed(path: Path) -> dict[str, Any]:
    text = decode_text(read_bytes(path), path.name, remedy="").replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:100] if found else ""
        hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        quoted = f", in {line!r}" * bool(line)
        raise DataError(f"{path} is not a valid model file: {error}{quoted}.{hint}") from None


def _recipe(
    prefix: str, content: Mapping[str, Any], sources: Sources, kinds: tuple[str, ...]
) -> Recipe:
    name = f"{prefix}model"
    options = section(name, content["model"])
    if "type" not in options:
        raise DataError(
            f"[{name}] needs a type, as in type = {kinds[0]!r}.{_nearest_type(options)}"
        )
    check_choice(f"type in [{name}]:", options["type"], kinds)
    home = next(home for home in (bm, bm.nested, bm.stands) if options["type"] in home.__all__)
    kind = getattr(home, options.pop("type"))
    check_arguments(name, options, kind, skip=("volume", "priors", "columns"))
    for key, make in _parts().items():
        if isinstance(options.get(key), Mapping):
            options[key] = make(f"{name}.{key}", options[key])
    if "concentric" in options:  # pairs, because the keys of TOML cannot be numbers
        with values_of(f"{name}.concentric"):
            options["concentric"] = dict(options["concentric"])
    options["columns"] = section(f"{prefix}columns", content.get("columns", {}))
    options["priors"] = {
        row: _prior(f"{prefix}priors.{row}", given, options.get("units", "metric"))
        for row, given in section(f"{prefix}priors", content.get("priors", {})).items()
    }
    data = section(f"{prefix}data", content["data"])
    check_keys(f"{prefix}data", data, kind.table_names, kind.table_names[:1])
    tables = {t: sources.table(f"{prefix}data.{t}", data[t]) for t in kind.table_names if t in data}
    return Recipe(name, kind, options, tables, _volume(kind, content.get("volume"), sources))


def _nearest_type(options: Mapping[str, Any]) -> str:
    misspelt = [key for key in options if suggestion(key, ["type"])]
    return f" Did you mean 'type' for {misspelt[0]!r}?" if misspelt else ""


def _parts() -> dict[str, Callable[[str, Any], Any]]:
    """The options that a file gives as a section, and what each becomes."""
    return {
        "units": lambda name, given: build(name, bm.Units, given),
        "design": lambda name, given: build(name, bm.Design, given),
        "form": _form,
    }


def _form(name: str, given: Mapping[str, Any]) -> Any:
    def term(key: str, powers: Any) -> Any:
        # A term is its powers, { dbh = 2 }, or their logarithm, { log = { dbh = 1 } }.
        is_log = isinstance(powers, Mapping) and list(powers) == ["log"]
        with values_of(f"{name}.{key}"):
            return bm.equations.Term(powers["log"] if is_log else powers, log=is_log)

    options = dict(given)
    if isinstance(options.get("terms"), list):
        options["terms"] = [term("terms", powers) for powers in options["terms"]]
    if "offset" in options:
        options["offset"] = term("offset", options["offset"])
    return build(name, bm.equations.Form, options)


def _prior(name: str, given: object, units: Any) -> Prior:
    options = section(name, given)
    if "values" in options:
        return build(name, bm.Normal.from_values, options)
    if "published" in options:
        check_keys(name, options, ["published", "df"])
        with values_of(name):
            return bm.equations.published_prior(
                options["published"], units=units, df=options.get("df")
            )
    if "type" not in options:
        raise DataError(
            f'{name} needs a type, as in {{ type = "Normal", mean = 0, sd = 1 }}; or values = […]; '
            f'or published = "…".{_nearest_type(options)}'
        )
    check_choice(f"type in {name}:", options["type"], _PRIORS)
    return build(name, getattr(bm, options.pop("type")), options)


def _volume(kind: Any, given: object, sources: Sources) -> Recipe | Fit | None:
    field = next((field for field in fields(kind) if field.name == "volume"), None)
    if given is None:
        if field is not None and field.default is not None:
            raise DataError(f"A {kind.__name__} needs a [volume] section, with its tree equation.")
        return None
    if field is None:
        raise DataError(f"A {kind.__name__} takes no [volume] section.")
    content = section("volume", given)
    if "fit" in content:
        check_keys("volume", content, ["fit"])
        return bm.load(sources.path("volume.fit", content["fit"]))
    check_keys("volume", content, ["fit", *_FIT_SECTIONS], ["model", "data"])
    return _recipe("volume.", content, sources, ("TreeEquation",))
