"""Simulation-based calibration of the regression that the models are built from."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.linear import (
    STUDENT_T_DF,
    GroupEffects,
    Regression,
    RowNames,
    VariancePower,
    sample_system,
)
from bayesmens.inference.priors import draw_prior, draw_priors
from bayesmens.inference.run import Run
from validation.sbc import calibrate
from validation.study import Study, main

TERMS = ("level", "slope")
PRIORS = {
    "level": bm.Normal(1, 1),
    "slope": bm.StudentT(5, 2, 0.5),
    "sigma": bm.InverseGamma(4, 0.5),
}
SD_PRIORS = (bm.HalfStudentT(5, 0.5), bm.HalfStudentT(5, 0.3), bm.LogNormal(0.3, 0.5))
BOUNDED = {
    "level": bm.Normal(0, 0.2, lower=0),
    "slope": bm.StudentT(4, 2, 0.2, lower=1.8, upper=2.3),
}
POSITIVE = {name: bm.LogNormal(0.3, 1) for name in PRIORS}
JOINT = {TERMS: bm.MvNormal([1, 2], [[1, -0.45], [-0.45, 0.25]]), "sigma": bm.LogNormal(0.3, 0.5)}


@dataclass(frozen=True)
class Structure:
    """``factors`` has each one's number of groups and of varying terms."""

    factors: tuple[tuple[int, int], ...] = ()
    is_crossed: bool = False
    error_df: float | None = None
    power: bm.Normal | None = None
    rows: int = 36
    priors: dict = field(default_factory=lambda: PRIORS)


STRUCTURES = {
    "nested, Student-t": Structure(((4, 1), (12, 1)), error_df=STUDENT_T_DF),
    "crossed, slopes, bounded power": Structure(
        ((5, 2), (4, 1)), is_crossed=True, power=bm.Normal(0, 1, lower=-0.5)
    ),
    "joint prior, one row": Structure(rows=1, priors=JOINT),
    "nested": Structure(((4, 1), (12, 1))),
    "Student-t": Structure(error_df=STUDENT_T_DF, rows=15),
    "bounds": Structure(rows=8, priors=PRIORS | BOUNDED),
    "LogNormal": Structure(rows=6, priors=POSITIVE),
}


def trial(structure: Structure, rng: np.random.Generator, run: Run) -> tuple[dict, dict]:
    count = structure.rows
    design = np.column_stack([np.ones(count), rng.uniform(0, 2, count)])
    sd_names = tuple(f"sd{k}" for k in range(sum(varying for _, varying in structure.factors)))
    priors = structure.priors | dict(zip(sd_names, SD_PRIORS, strict=False))
    names = [*TERMS, "sigma", *sd_names]
    truth = dict(zip(names, draw_priors(priors, names, rng, 1)[:, 0], strict=True))
    response = design @ [truth[term] for term in TERMS]
    factors, sds = [], iter(sd_names)
    for place, (groups, varying) in enumerate(structure.factors):
        codes = np.arange(count) * groups // count
        codes = rng.permutation(codes) if structure.is_crossed else codes
        effects = rng.normal(0, [truth[next(sds)] for _ in range(varying)], (groups, varying))
        response += (design[:, :varying] * effects[codes]).sum(axis=1)
        factors.append(GroupEffects(codes, groups, np.eye(2, varying)))
        truth[f"effect{place}"] = effects[0, -1]
    scale, power, df = truth["sigma"], None, structure.error_df
    if structure.power is not None:
        power = VariancePower(design[:, 1] - 1, structure.power)
        truth["variance_power"] = draw_prior("variance_power", structure.power, rng, 1).item()
        scale = scale * np.exp(truth["variance_power"] * power.log_size / 2)
    response += scale * (rng.normal(size=count) if df is None else rng.standard_t(df, count))

    regression = Regression(design=design, response=response, terms=TERMS, power=power, error_df=df)
    regression = replace(regression, names=RowNames(group_sds=sd_names)).with_factors(factors)
    part = sample_system({"y": regression.with_priors(priors)}, run).parts["y"]
    draws = {f"effect{k}": own[..., 0, -1] for k, own in enumerate(part.draws.factor_effects)}
    return truth, draws | part.variables()


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(300, 150), "nuts": study.repeats(100, 20)}
    tables = [
        calibrate(study, name, partial(trial, structure), repeats)
        for name, structure in list(STRUCTURES.items())[: study.repeats(len(STRUCTURES), 3)]
    ]
    study.table(pd.concat(tables))


if __name__ == "__main__":
    main(run)
