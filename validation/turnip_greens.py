"""Calcium in turnip greens (Snedecor and Cochran 1967): 4 plants × 3 leaves × 2 determinations."""

import numpy as np
import pandas as pd

import bayesmens as bm
from validation.study import Study, main

PUBLISHED = [0.365223, 0.161060, 0.006654]


def run(study: Study) -> None:
    fit = bm.NestedSurvey("Calcium", ["Plant", "Leaf"]).fit(study.data("turnip_greens"), seed=1)
    components = fit.classical.components
    quantiles = fit.posterior["variance"].quantile([0.5, 0.025, 0.975], ["chain", "draw"])
    posterior = dict(zip(["posterior median", "2.5%", "97.5%"], quantiles.to_numpy(), strict=True))
    study.table(pd.DataFrame({"expected": PUBLISHED, "ANOVA": components, **posterior}))
    study.check(np.allclose(components, PUBLISHED, rtol=0, atol=1e-6), "the components match")
    study.check(not fit.sample_stats["diverging"].any(), "NUTS has no divergence")


if __name__ == "__main__":
    main(run)
