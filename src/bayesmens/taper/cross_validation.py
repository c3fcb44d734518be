"""Hold stems out, and score what is predicted of them against their own sections."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.cross_validation import HeldOut, held_out_rows
from bayesmens.inference.model import Model
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array
from bayesmens.taper.data import Sections
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.fit import TaperFit
from bayesmens.taper.products import Plan
from bayesmens.taper.stems import Stems

# A stem's volume is known if its sections start this near the stump and reach this share of it.
_MOST_GAP = 0.75  # metres
_LEAST_REACH = 0.6


def measured_yields(model: TaperDescription, sections: Sections, plan: Plan) -> dict[str, Array]:
    """Each stem's own volume, products and value; NaN where its sections do not span it."""
    measures = Stems.measured(sections, model.volume_factor).cut(plan)
    lowest, highest = np.array([rows[[0, -1]] for rows in sections.by_stem()]).T
    spans = sections.level[lowest] <= plan.stump + model.from_metres(_MOST_GAP)
    spans &= sections.relative_height[highest] >= _LEAST_REACH
    if not spans.all():
        warn(
            f"The sections of tree {listing(np.array(sections.labels)[~spans], 5)} do not span the "
            "stem from the stump to the crown, so only their diameters are scored."
        )
    found = plan.results(measures, plan.mean_worth)
    return {name: np.where(spans, values[:, 0], np.nan) for name, values in found.items()}


def held_out_groups(model: TaperDescription, sections: Sections, by: str) -> Array:
    """Each section's label. A nested column's label names a group only within its parent."""
    if by == "tree":
        return np.array(sections.labels, dtype=object)[sections.stem]
    factor = next((factor for factor in sections.factors if factor.name == by), None)
    table = model.table(sections.table)
    groups = table.labels(by) if factor is None else factor.labels(table)
    splits = groups != groups[sections.first][sections.stem]
    if splits.any():
        raise DataError(f"{by!r} varies within a stem, in {table.where(splits)}: stems stay whole.")
    return groups


@dataclass(frozen=True, eq=False)
class Folds:
    """What predicts one fold. Every array but ``yields`` has a value for each section."""

    model: Model[TaperFit, Any]
    table: pd.DataFrame
    plan: Plan
    rows: Array
    stems: Array
    groups: Array
    diameters: Array
    is_first: Array
    yields: dict[str, Array]

    def __call__(self, is_held_out: Array, run: Run) -> list[HeldOut]:
        fit = self.model.sample(run, self.table[~is_held_out])
        first = is_held_out & self.is_first
        trees = fit.predict(
            self.table[first], self.plan.products, stump=self.plan.stump, seed=run.seed
        )
        observed = {
            name: values[is_held_out[self.is_first]] for name, values in self.yields.items()
        }
        sections = fit.diameter_at(self.table[is_held_out], measured=True, seed=run.seed)
        diameters = {"diameter": self.diameters[is_held_out]}
        return [
            *held_out_rows(trees, observed, self.stems[first], self.groups[first]),
            *held_out_rows(sections, diameters, self.rows[is_held_out], self.groups[is_held_out]),
        ]
