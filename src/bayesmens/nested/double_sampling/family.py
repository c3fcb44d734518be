"""A double sample: its entry in the registry, and its model file."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayesmens.nested.double_sampling.model import DoubleSampling
from bayesmens.nested.double_sampling.report import DoubleSamplingReport
from bayesmens.nested.limb_size import tree_totals
from bayesmens.nested.sections import combination, pooling
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Source


def from_limbs(
    model: DoubleSampling,
    raw_columns: Mapping[str, str],
    measured: Source,
    limbs: Source,
    levels: Sequence[str],
    available: Mapping[str, str],
    paths: Mapping[str, str] | None = None,
    size: str | None = None,
) -> pd.DataFrame:
    """`tree_totals`, as the model's table. The model's covariate is the sum of the sizes."""
    count, summed = (model.columns.get(name, name) for name in (model.response, model.covariate))
    total_size = None if size is None else summed
    stages = {"available": available, "paths": paths or {}}
    return tree_totals(measured, limbs, count, levels, **stages, size=size, total_size=total_size)


FAMILY = Family(
    model=DoubleSampling,
    example=packaged_example(__package__),
    report=DoubleSamplingReport,
    sections={"pooling": pooling, "combine": combination},
    derived_tables={"limbs": from_limbs},
)
