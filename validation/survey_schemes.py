"""Coverage on a simulated population, in the schemes where model and design differ by right."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import stream
from validation.study import Study, main
from validation.survey_coverage import intervals, scored

CLUSTERS = 60


def population(rng: np.random.Generator) -> pd.DataFrame:
    """Clusters of 20 to 60 units, with a gradient along each, and y roughly in step with x."""
    sizes = rng.integers(20, 61, CLUSTERS)
    cluster = np.repeat(np.arange(CLUSTERS), sizes)
    place = np.concatenate([np.linspace(-1, 1, size) for size in sizes])
    x = rng.gamma(8, 2.5 * rng.lognormal(0, 0.15, CLUSTERS)[cluster] * (1 + 0.3 * place))
    y = rng.normal(0.6, 0.05, CLUSTERS)[cluster] * x + rng.normal(0, 0.4 * np.sqrt(x))
    return pd.DataFrame({"cluster": cluster, "size": sizes[cluster], "x": x, "y": y})


def draw(
    design: bm.Design, units: pd.DataFrame, index: int, rng: np.random.Generator
) -> pd.DataFrame:
    def subsample(part: pd.DataFrame, count: int) -> pd.DataFrame:
        if design.systematic:
            return part.iloc[((rng.random() + np.arange(count)) * len(part) / count).astype(int)]
        sample = part.sample(count * (3 if design.two_phase else 1), random_state=rng)
        return sample.assign(y=sample["y"].where(np.arange(len(sample)) < count))

    if design.cluster is None:
        return subsample(units, 25)
    chosen = rng.choice(CLUSTERS, 10, replace=False)
    return pd.concat(subsample(units[units["cluster"] == c], rng.integers(3, 7)) for c in chosen)


def run(study: Study) -> None:
    units = population(stream(0, "survey schemes"))
    one = {"population_size": len(units)}
    two = one | {"cluster": "cluster", "cluster_count": CLUSTERS, "cluster_size": "size"}
    known = {"auxiliary": "x", "auxiliary_total": units["x"].sum()}
    phases = {"auxiliary": "x", "two_phase": True}
    schemes = {
        "systematic": (one | {"systematic": True}, "mean"),
        "two-phase ratio": (one | phases, "ratio"),
        "two-phase regression": (one | phases, "regression"),
        "unequal clusters": (two, "mean"),
        "systematic within clusters": (two | {"systematic": True}, "mean"),
        "two-stage ratio": (two | known, "ratio"),
        "two phases within clusters": (two | phases, "ratio"),
    }
    count, tables = study.repeats(100, 20), {}
    for name, (options, estimator) in schemes.items():
        survey = bm.Survey("y", bm.Design(**options), estimator)
        trial = partial(intervals, survey, partial(draw, survey.design), units, ("normal",))
        tables[name] = scored(study.map(trial, range(count)), units["y"].mean())
        least = 95 - 3 * np.sqrt(95 * 5 / count)
        covers = tables[name].loc["normal model", "covers, %"]
        study.check(covers >= least, f"{name}: within three standard errors of 95%, or above")
    study.table(pd.concat(tables, names=["design", "interval"]).drop(columns="below zero, %"))


if __name__ == "__main__":
    main(run)
