"""One grouped regression of simulated rows: ``STRUCTURE SAMPLER PLOTS``."""

import json
import sys
import time

import numpy as np

from bayesmens.inference.linear import STUDENT_T_DF, GroupEffects, Regression, sample_regressions
from bayesmens.inference.run import Run

ROWS_PER_PLOT, PLOTS_PER_STAND, YEARS = 5, 4, 8


def simulated(structure: str, plots: int) -> Regression:
    rng, plot = np.random.default_rng(plots), np.arange(ROWS_PER_PLOT * plots) // ROWS_PER_PLOT
    other = (
        rng.integers(YEARS, size=len(plot)) if "crossed" in structure else plot // PLOTS_PER_STAND
    )
    design = np.column_stack([np.ones(len(plot)), rng.normal(size=(len(plot), 2))])
    response = design.sum(axis=1) + rng.normal(size=len(plot))
    response += rng.normal(size=plots)[plot] + rng.normal(size=other.max() + 1)[other]
    return Regression(
        design=design,
        response=response,
        terms=("a", "b", "c"),
        error_df=STUDENT_T_DF if "Student-t" in structure else None,
    ).with_factors([GroupEffects.on_first_term(labels, 3) for labels in (plot, other)])


def seconds(structure: str, sampler: str, plots: int) -> float:
    sample_regressions([simulated(structure, 12)], Run(sampler, 10, 1, seed=1, tune=10))
    regression, start = simulated(structure, plots), time.process_time()
    sample_regressions([regression], Run(sampler, 1000, 4, seed=1))
    return time.process_time() - start


if __name__ == "__main__":
    print(json.dumps({"seconds": seconds(*sys.argv[1:3], int(sys.argv[3]))}))
