"""The models that the common suite holds: each registered one's example, and some variants."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from bayesmens.cli.model_file import read_study
from bayesmens.presentation.file_sections import as_frame
from bayesmens.registry import FAMILIES, import_families
from tests.support import short_run

DOCUMENTED = "bark_ratio"  # the example of docs/developing.md, which the suite registers
SHORT = {"sampler": "gibbs", "draws": 60, "chains": 2, "tune": 30, "seed": 1}
# Options that take another path through a family: the family, and what is changed in its model.
VARIANTS = {
    "equation, log form": ("equation", {"form": "schumacher_hall"}),
    "yield, by moments": ("yield", {"method": "bmom"}),
    "survey, gamma": ("survey", {"family": "gamma"}),
    "grades, compositional": ("grades", {"family": "compositional"}),
}
NAMES = [*FAMILIES, DOCUMENTED, *VARIANTS]


def documented_source():
    page = (Path(__file__).parents[2] / "docs" / "developing.md").read_text(encoding="utf-8")
    return re.search(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[1]


@dataclass
class Case:
    """A model with its example's tables, and with rows to predict if it predicts."""

    file: Path
    model: object
    tables: dict
    new: pd.DataFrame | None

    @classmethod
    def of(cls, name, folder):
        kind, changes = VARIANTS.get(name, (name, {}))
        file = folder / "model.toml"
        file.write_text(import_families()[kind].FAMILY.example, encoding="utf-8")
        study = read_study(file, SHORT)
        with short_run():
            model = replace(study.recipe.model(study.run), **changes)
        tables = {name: as_frame(table) for name, table in study.recipe.tables.items()}
        new = study.extras.get("predict", {}).get("table", tables[model.table_names[0]].head(3))
        return cls(file, model, tables, as_frame(new))

    @cached_property
    def fit(self):
        return self.refit()

    @cached_property
    def generative(self):
        return self.model.to_pymc(**self.tables)

    def refit(self, tables=None, **changes):
        with short_run():
            return replace(self.model, **changes).fit(**(tables or self.tables), **SHORT)

    @property
    def columns_read(self):
        return [name for table in self.fit.data.values() for name in table]

    def renamed(self, names):
        return {name: table.rename(columns=names) for name, table in self.tables.items()}

    def first_rows(self, count):
        """The tables, cut to the start of the first and to what the others have of that."""
        (name, first), *others = self.tables.items()
        tables = {name: first.head(count)}
        for other, table in others:
            key = next(column for column in table if column in first)
            tables[other] = table[table[key].isin(tables[name][key])]
        return tables
