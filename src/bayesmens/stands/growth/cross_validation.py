"""Project held-out plots from their first visits to their later ones."""

from functools import partial
from typing import Any

import numpy as np

from bayesmens.errors import DataError
from bayesmens.inference.cross_validation import (
    CrossValidation,
    HeldOut,
    cross_validate,
    held_out_rows,
)
from bayesmens.inference.grouping import GroupFactor
from bayesmens.inference.prediction import prediction_rows
from bayesmens.inference.run import Run
from bayesmens.stands.growth.description import STATE
from bayesmens.stands.growth.sampling import fit_growth
from bayesmens.stands.growth.starts import Start
from bayesmens.stands.growth.system import GrowthSystem
from bayesmens.tables.options import whole_number
from bayesmens.tables.table import Array

_SCORED = (*STATE, "d93", "dmin", "volume")


def cross_validate_growth(
    system: GrowthSystem, by: str, given: int, folds: int, run: Run, client: Any
) -> CrossValidation:
    """Hold out the groups of the column ``by``, and give the fit each plot's first visits."""
    given, visits = whole_number("visits", given, at_least=1), system.visits
    earlier = visits.count_earlier(system.design.equations)
    if not (earlier >= given).any():
        raise DataError(f"No plot has more than {given} whole visits, so none can be scored.")
    groups = system.plots.labels.copy()
    if by != "plot":
        groups[visits.rows] = visits.groups(GroupFactor((by,)))
    start = Start(system.model, visits.table, system.plots)
    predict_fold = partial(_projected, start, groups, earlier, given)
    return cross_validate(predict_fold, groups, folds, run, client=client)


def _projected(
    start: Start,
    groups: Array,
    earlier: Array,
    given: int,
    is_held_out: Array,
    run: Run,
) -> list[HeldOut]:
    later = is_held_out & (earlier >= given)
    if not later.any():
        return []
    table, plots = start.table, start.plots
    system = GrowthSystem.of(start.model, table.subset(~is_held_out), plots.subset(~is_held_out))
    fit = fit_growth(system, run)
    prediction = fit.from_first_visits(start, is_held_out & ~later, later, run.seed)
    observed = {name: plots.stand[name][later] for name in _SCORED}
    totalled = [f"{g}, visit {k + 1}" for g, k in zip(groups[later], earlier[later], strict=True)]
    rows = prediction_rows(table.index)[later].to_numpy()
    return held_out_rows(prediction, observed, rows, np.array(totalled, dtype=object))
