"""One model at one size, on simulated data: ``python -m validation.timed.workloads NAME SIZE``."""

import json
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.datasets.growth import simulate_growth
from bayesmens.datasets.slash_pine import simulate_slash_pine
from bayesmens.datasets.stem_sections import simulate_sections
from bayesmens.inference.run import Run
from validation.simulated_forest import Forest
from validation.timed.cherry import cherry_trees

type Work = Callable[[], object]

RNG = np.random.default_rng(1)
ESTATE_DRAWS = 400


def fitting(model, *tables: object) -> Work:
    return lambda: model.fit(*tables, seed=1)


def equation(size: int, **options: object) -> Work:
    trees = cherry_trees(size).assign(site=np.arange(size) // 30)
    return fitting(bm.TreeEquation("combined_variable", units="imperial", **options), trees)


def estate(size: int, verb: str) -> Work:
    fit = bm.YieldModel().sample(Run("gibbs", ESTATE_DRAWS, 1, 1), *simulate_slash_pine())
    stands = {
        "age": RNG.uniform(12, 30, size),
        "site_index": RNG.uniform(14, 20, size),
        "planted": 1500,
    }
    return lambda: getattr(fit.predict(stands, seed=1), verb)()


def taper(size: int) -> Work:
    return fitting(bm.TaperEquation(group="plot"), simulate_sections(size // 5, 5))


def growth(size: int) -> Work:
    return fitting(bm.GrowthModel(group="stand"), simulate_growth(size)[0])


def cruise(size: int) -> Work:
    forest = Forest.grown(RNG)
    equation = bm.TreeEquation("schumacher_hall").fit(forest.fell(RNG, 40), seed=1)
    model = bm.Cruise(equation, tract_area="stratum_area", design=bm.Design(stratum="stratum"))
    return fitting(model, *forest.cruise(RNG, size, 0.2))


def small_strata(size: int) -> Work:
    plots = {"stratum": np.arange(2 * size) // 2, "volume": RNG.normal(200, 40, 2 * size)}
    return fitting(bm.Survey("volume", bm.Design(stratum="stratum", population_size=100)), plots)


def bmom(size: int) -> Work:
    fit = bm.YieldModel(method="bmom").fit(*simulate_slash_pine(), seed=1)
    return lambda: fit.predict({"age": [20] * size, "site_index": 18, "planted": 1483}, seed=1)


def diameters(size: int) -> Work:
    return fitting(
        bm.stands.DiameterDistribution(), {"dbh": np.round(5 + 15 * RNG.weibull(3, size), 1)}
    )


def survey(size: int, family: str) -> Work:
    plots = {
        "stratum": np.arange(size) % 4,
        "volume": RNG.gamma(2, 10, size) * (RNG.random(size) > 0.1),
    }
    design = bm.Design(stratum="stratum", population_size=10**6)
    return fitting(bm.Survey("volume", design, family=family), plots)


def small_areas(size: int) -> Work:
    domains = pd.DataFrame({"domain": np.arange(size), "x": RNG.uniform(10, 20, size), "size": 500})
    plots = domains.assign(effect=RNG.normal(0, 15, size)).sample(
        3 * size, replace=True, random_state=1
    )
    x = RNG.normal(plots["x"], 3)
    plots = {"domain": plots["domain"], "x": x, "y": RNG.normal(15 * x + plots["effect"], 30)}
    return fitting(
        bm.SmallAreas("y", auxiliary="x"), pd.DataFrame(plots).reset_index(drop=True), domains
    )


def orchard(size: int) -> pd.DataFrame:
    block, tree = np.arange(size) // 12, np.arange(size) // 4
    area = RNG.normal(50, 5, size)
    crop = (
        2 * area
        + RNG.normal(0, 9, size)[block]
        + RNG.normal(0, 6, size)[tree]
        + RNG.normal(0, 5, size)
    )
    return pd.DataFrame(
        {
            "block": block,
            "tree": tree,
            "area": area,
            "crop": crop,
            "counted": np.where(np.arange(size) % 4 == 0, crop, np.nan),
        }
    )


def logs(size: int, family: str) -> Work:
    dib = RNG.integers(9, 25, size)
    lumber = pd.DataFrame(
        RNG.gamma(np.column_stack([dib / 4, np.full(size, 4), 60 / dib])), columns=list("abc")
    )
    return fitting(bm.GradeYield(list("abc"), ["dib"], family=family), lumber.assign(dib=dib))


# By name: what the size counts, its usual value, and the work at a size.
WORKLOADS: dict[str, tuple[str, int, Callable[[int], Work]]] = {
    "TreeEquation": ("trees", 100_000, equation),
    "TreeEquation, pooled": ("trees", 600, lambda n: equation(n, group="site")),
    "TreeEquation, sampled power": ("trees", 300, lambda n: equation(n, variance_power="sampled")),
    "TaperEquation, by plot": ("stems", 40, taper),
    "YieldModel": ("plots", 120, lambda n: fitting(bm.YieldModel(), *simulate_slash_pine(n))),
    "YieldModel, total": ("stands", 10_000, lambda n: estate(n, "total")),
    "YieldModel, summary": ("stands", 10_000, lambda n: estate(n, "summary")),
    "YieldModel, bmom": ("stands", 1, bmom),
    "GrowthModel, by stand": ("stands", 8, growth),
    "DiameterDistribution": ("trees", 200, diameters),
    "Survey": ("plots", 200, lambda n: survey(n, "normal")),
    "Survey, gamma": ("plots", 200, lambda n: survey(n, "gamma")),
    "Survey, strata of two plots": ("strata", 40, small_strata),
    "Cruise": ("plots", 60, cruise),
    "SmallAreas": ("domains", 500, small_areas),
    "NestedSurvey": (
        "limbs",
        360,
        lambda n: fitting(bm.NestedSurvey("crop", ["block", "tree"]), orchard(n)),
    ),
    "DoubleSampling": (
        "trees",
        120,
        lambda n: fitting(
            bm.nested.DoubleSampling("counted", covariate="area", block="block"), orchard(n)
        ),
    ),
    "Undercount": (
        "limbs",
        120,
        lambda n: fitting(bm.nested.Undercount("area", "crop"), orchard(n)),
    ),
    "GradeYield": ("logs", 200, lambda n: logs(n, "normal")),
    "GradeYield, compositional": ("logs", 200, lambda n: logs(n, "compositional")),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    _, usual, prepare = WORKLOADS[sys.argv[1]]
    prepare(min(usual, 120))()  # loads the compiled code
    work, start = prepare(int(sys.argv[2])), time.perf_counter()
    work()
    print(json.dumps({"seconds": time.perf_counter() - start}))
