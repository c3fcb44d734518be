"""Simulated regressions of every structure that the linear block serves."""

from dataclasses import dataclass
from functools import cache

import numpy as np

import bayesmens as bm
from bayesmens.inference.linear import (
    GroupEffects,
    Regression,
    RowNames,
    VariancePower,
    sample_system,
)
from bayesmens.inference.run import Run

TRUTH = np.array([1.0, 2.0, 0.3])


@dataclass(frozen=True)
class Factor:
    """Runs of rows, so that such factors nest; or ``crossed``, rows taken at random."""

    groups: int
    effects: int = 1
    crossed: bool = False


def simulated(count=60, factors=(), *, power=None, df=None, priors=None, sd=0.4, seed=0):
    """Terms a, b and c; group SDs sd1, sd2, …; and unequal weights."""
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(count), rng.uniform(0, 2, count), rng.normal(size=count)])
    weights = rng.uniform(0.5, 2, count)
    errors = rng.normal(size=count) if df is None else rng.standard_t(df, count)
    response = design @ TRUTH + 0.3 * errors / np.sqrt(weights)
    effects = []
    for factor in factors:
        codes = np.arange(count) * factor.groups // count
        codes = rng.permutation(codes) if factor.crossed else codes
        directions = np.eye(3, factor.effects)
        drawn = rng.normal(0, sd, (factor.groups, factor.effects))
        response += (design @ directions * drawn[codes]).sum(axis=1)
        effects.append(GroupEffects(codes, factor.groups, directions))
    names = tuple(f"sd{k + 1}" for k in range(sum(factor.effects for factor in factors)))
    regression = Regression(
        design=design,
        response=response,
        terms=("a", "b", "c"),
        weights=weights,
        power=power and VariancePower(design[:, 1] - 1, power),
        error_df=df,
        names=RowNames(group_sds=names),
    )
    return regression.with_factors(effects).with_priors(priors or {})


JOINT = bm.MvNormal([1, 0.3], [[1, 0.45], [0.45, 0.25]])
STRUCTURES = {
    "nested": simulated(factors=[Factor(5), Factor(15)]),
    "nested, no group differs": simulated(factors=[Factor(5), Factor(15)], sd=0),
    "crossed, with slopes": simulated(factors=[Factor(5, 2, True), Factor(12), Factor(4, 1, True)]),
    "Student-t, nested": simulated(factors=[Factor(3), Factor(6)], df=4.0),
    "every kind of prior": simulated(
        factors=[Factor(3, 2, True), Factor(4)],
        df=4.0,
        power=bm.Normal(0, 1, lower=-0.2),
        priors={
            "a": bm.StudentT(4, 1, 1, lower=0.8, upper=1.5),
            "b": bm.LogNormal(2, 0.5),
            "c": bm.StudentT(3, 0, 0.2),
            "sigma": bm.HalfStudentT(3, 1),
            "sd1": bm.LogNormal(0.4, 0.5),
            "sd2": bm.InverseGamma(2, 0.3),
        },
    ),
    "pressed on a bound": simulated(
        priors={"a": bm.Normal(0, 10, lower=0), "b": bm.Normal(1, 1, upper=1.2)}
    ),
    "two rows, a joint prior": simulated(
        2, priors={("a", "c"): JOINT, "b": bm.Normal(2, 1), "sigma": bm.LogNormal(0.3, 0.5)}
    ),
    "one row, LogNormal priors": simulated(
        1, priors={row: bm.LogNormal(0.7, 1) for row in ("a", "b", "c", "sigma")}
    ),
}


@cache
def posterior(regression, sampler, draws=1000):
    system = sample_system({"y": regression}, Run(sampler, draws, 4, seed=1))
    if sampler == "nuts":
        assert not system.statistics["diverging"].any()
    return system.parts["y"]


def effect_columns(regression):
    """The dense design of all the effects, and which group SD each column has."""
    columns, owners = [], []
    for factor, own in zip(regression.factors, regression.sd_slices, strict=True):
        loadings = regression.design @ factor.directions
        members = np.eye(factor.count)[factor.codes]
        columns.append((members[:, :, None] * loadings[:, None]).reshape(len(members), -1))
        owners += list(range(own.start, own.stop)) * factor.count
    return np.hstack(columns), np.array(owners)
