"""A model file's further sections: checked before any sampling, and worked out after it."""

from collections.abc import Mapping
from typing import Any

from bayesmens.cli.sources import Sources
from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.prediction import TARGETS
from bayesmens.presentation.family import Family
from bayesmens.presentation.file_sections import Context
from bayesmens.presentation.keys import within
from bayesmens.presentation.sections import Section


def check_extra(family: Family, name: str, given: object, sources: Sources) -> dict[str, Any]:
    """A section's options, checked, and with its tables read."""
    if name not in family.sections:
        raise DataError(
            f"A {family.model.__name__} takes no [{name}] section. "
            f"It takes: {listing(family.sections) or 'none'}."
        )
    options = sources.arguments(name, given, family.sections[name], skip=["context"])
    if "target" in options:
        check_choice(f"target in [{name}]:", options["target"], TARGETS)
    return options


def sections_of(
    family: Family, context: Context, name: str, options: Mapping[str, Any]
) -> list[Section]:
    """The results of one section."""
    with within(name):
        return family.sections[name](context, **options)
