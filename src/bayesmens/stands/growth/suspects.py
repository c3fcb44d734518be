"""Visits that the rest of the data contradict: gross errors, and thinnings that went unrecorded."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmens.errors import listing, warn
from bayesmens.stands.growth.data import Visits
from bayesmens.stands.growth.design import GrowthDesign
from bayesmens.stands.growth.equations import LossIntervals, SizeIntervals, intervals_of
from bayesmens.stands.growth.laws import LossLaw, SizeLaw, loss_shape, size_step, visit_variance
from bayesmens.stands.growth.posterior import draws_of
from bayesmens.tables.table import Array

THINNING, ERROR = "an unrecorded thinning", "a gross error"

_FAR = 6  # SDs of a plot of the typical scale
_NOTABLE = 0.15  # the least share of a value, or of the stems, that is worth a look
_RARE = 0.001
_FALL_IN_BASAL_AREA = 0.05
_COLUMNS = ("plot", "age", "quantity", "before", "observed", "expected", "looks_like")


def find_suspects(design: GrowthDesign, posterior: xr.Dataset, visits: Visits) -> pd.DataFrame:
    """A line for each value that is far from what the visit before it led the fit to expect."""
    parts = [pd.DataFrame(columns=_COLUMNS)]
    for name in design.equations:
        values = {key: float(np.median(v)) for key, v in draws_of(posterior, name).items()}
        if not len(visits.pairs([*design.needs(name), name]).after):
            continue
        pairs, intervals, terms = intervals_of(design, visits, name)
        coefficients = np.array([values[term] for term in terms])
        before = visits.left(name)[pairs.before]
        observed = visits.values[name][pairs.after]
        if isinstance(intervals, SizeIntervals):
            groups = sum(values[f"{factor.name}_sd"] ** 2 for factor in design.factors)
            gap, sd = _size_residuals(values, coefficients, groups, intervals)
            expected = observed * np.exp(-gap)
            kind = np.where((abs(gap) > _FAR * sd) & (abs(gap) > _NOTABLE), ERROR, "")
        else:
            lost, chance = _expected_loss(values, coefficients, intervals)
            expected = 1 / (1 / before + lost / visits.values["stems"][pairs.first])
            change = (
                visits.values["basal_area"][pairs.after] / visits.left("basal_area")[pairs.before]
            )
            is_odd = (chance < _RARE) | (change < 1 - _FALL_IN_BASAL_AREA)
            is_thinning = is_odd & (observed < (1 - _NOTABLE) * expected)
            is_error = observed > _highest_usual(observed / before) * before
            kind = np.select([is_thinning, is_error], [THINNING, ERROR], "")
        found: dict[str, object] = {
            "plot": visits.labels[pairs.after],
            "age": visits.values["age"][pairs.after],
        }
        found |= {"quantity": name, "before": before, "observed": observed, "expected": expected}
        table = pd.DataFrame(found | {"looks_like": kind}, visits.rows[pairs.after])
        parts.append(table[_first_of_each(kind != "", observed > expected, pairs.edges)])
    table = pd.concat([part for part in parts if len(part)] or parts[:1]).sort_index(kind="stable")
    return table.assign(position=table.index).set_axis(visits.table.index[table.index.astype(int)])


def warn_of_suspects(suspects: pd.DataFrame, visits: Visits, consequence: str) -> None:
    """Name the suspects of each kind."""
    remedies = {
        THINNING: "State a thinning in removed_stems and removed_basal_area, on the visit before.",
        ERROR: "Check them, and the visit before each.",
    }
    for kind, own in suspects.groupby("looks_like"):
        cases: Sequence[str] = [
            f"plot {row.plot} at {row.age:g} ({row.quantity} {row.observed:.4g} after "
            f"{row.before:.4g})"
            for row in own.itertuples()
        ]
        rows = visits.table.where(np.unique(own["position"]))
        warn(
            f"What looks like {kind} is in {rows} of the {visits.table.name} table: "
            f"{listing(cases, 4)}. {remedies[str(kind)]} {consequence}"
        )


def _size_residuals(
    values: Mapping[str, float], coefficients: Array, groups: float, intervals: SizeIntervals
) -> tuple[Array, Array]:
    """Each log size less what its one earlier visit predicts, and the SD of that."""
    law = SizeLaw(*(values[name] for name in SizeLaw._fields))
    step = size_step(law, intervals.start, intervals.end)
    expected = step.carry * (intervals.before - intervals.before_terms @ coefficients)
    expected += step.pull * (intervals.drift_terms @ coefficients - intervals.intercept_centre)
    expected += step.ageing + intervals.after_terms @ coefficients
    variance = step.variance + step.reach**2 * (law.plot_sd**2 + groups)
    variance += visit_variance(law, intervals.end)
    variance += step.carry**2 * visit_variance(law, intervals.start)
    return intervals.after - expected, np.sqrt(variance)


def _expected_loss(
    values: Mapping[str, float], coefficients: Array, intervals: LossIntervals
) -> tuple[Array, Array]:
    """The room that a typical plot gains, and its chance of gaining as much as was seen."""
    law = LossLaw(*(values[name] for name in LossLaw._fields))
    shape = loss_shape(law, intervals.rate_terms @ coefficients, intervals.start, intervals.end)
    return shape * law.jump, special.gammaincc(shape, intervals.room / law.jump)


def _highest_usual(ratios: Array) -> float:
    """The greatest rise in a count that ingrowth explains: more where large rises are common."""
    return max(1 + 2 * _NOTABLE, float(np.quantile(ratios, 0.9, method="lower")) ** 4)


def _first_of_each(is_far: Array, is_high: Array, edges: Array) -> Array:
    """A wrong value makes the next seem wrong the other way, and that one is not named."""
    follows = np.ones(len(is_far), bool)
    follows[edges[:-1]] = False
    is_return = follows & np.roll(is_far, 1) & (is_high != np.roll(is_high, 1))
    return is_far & ~is_return
