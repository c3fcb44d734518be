"""Simulation-based calibration (Talts et al. 2018), shared by the calibration studies.

Parameters are drawn from the prior, data from them, and the model is fitted. If the sampler is
right, the true value's rank among the posterior draws is uniform. The same test is run on a
deliberately wrong sampler, the Gibbs draws pulled towards their median, to show that it can fail.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from bayesmens.inference.fit import Fit
from bayesmens.inference.quantities import as_rows
from bayesmens.inference.run import Run, stream
from validation.study import Study

# Takes a generator and a run. Simulates with the first, fits with the second, and gives the true
# values and their draws by name. The generator alone must decide the simulated data.
type Trial = Callable[
    [np.random.Generator, Run], tuple[Mapping[str, float], Mapping[str, np.ndarray]]
]

LEVEL = 0.001  # for each model and sampler, over all its parameters
_WRONG_WIDTH = 0.5
_RANKED_DRAWS = 99


def calibrate(
    study: Study,
    name: str,
    trial: Trial,
    repeats: Mapping[str, int],
    *,
    draws: int = 400,
    tune: int = 200,
) -> pd.DataFrame:
    """Check one model under each sampler in ``repeats``, and give the rows of its report.

    Trial i has the same data under every sampler, so the samplers are also compared pair by pair.
    """
    results = {
        sampler: study.map(partial(_one_trial, trial, name, sampler, draws, tune), range(count))
        for sampler, count in repeats.items()
    }
    reference = "gibbs" if "gibbs" in results else next(iter(results))
    rows = {}
    for sampler, trials in results.items():
        row = _judge(np.array([t["rank"] for t in trials]))
        study.check(row["p, uniform ranks"] > LEVEL, f"{name} is calibrated under {sampler}")
        if sampler != reference:
            row["p, agrees with Gibbs"] = _agreement(trials, results[reference])
            study.check(row["p, agrees with Gibbs"] > LEVEL, f"{name}: {sampler} agrees with Gibbs")
        rows[name, sampler] = row
    wrong = rows[name, "wrong"] = _judge(np.array([t["wrong_rank"] for t in results[reference]]))
    study.check(wrong["p, uniform ranks"] <= LEVEL, f"{name}: a wrong sampler is caught")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "sampler"])


def draws_by_row(fit: Fit) -> dict[str, np.ndarray]:
    """A fit's draws under the names of its summary's rows."""
    names, values, _ = as_rows(fit.posterior)
    return dict(zip(names, values, strict=True))


def _one_trial(
    trial: Trial, name: str, sampler: str, draws: int, tune: int, index: int
) -> dict[str, np.ndarray]:
    rng = stream(index, "calibration", name)
    truth, posterior = trial(rng, Run(sampler, draws, 1, index, tune))
    true = np.array(list(truth.values()), dtype=float)
    samples = np.array([np.ravel(posterior[key]) for key in truth])
    thinned = samples[:, np.linspace(0, samples.shape[1] - 1, _RANKED_DRAWS).astype(int)]
    quartiles = np.quantile(samples, [0.25, 0.5, 0.75], axis=1)
    narrowed = quartiles[1, :, None] + _WRONG_WIDTH * (thinned - quartiles[1, :, None])
    jitter = rng.random(len(true))  # makes a uniform rank a uniform number

    def rank(values: np.ndarray) -> np.ndarray:
        return ((values < true[:, None]).sum(axis=1) + jitter) / (_RANKED_DRAWS + 1)

    return {
        "rank": rank(thinned),
        "wrong_rank": rank(narrowed),
        "median": quartiles[1],
        "spread": quartiles[2] - quartiles[0],
    }


def _judge(ranks: np.ndarray) -> dict[str, float]:
    # The ranks show a shift, and their distance from the middle shows a wrong width.
    views = np.hstack([ranks, np.abs(2 * ranks - 1)]).T
    return {
        "trials": len(ranks),
        "parameters": ranks.shape[1],
        "90% covers": float(np.mean(np.abs(ranks - 0.5) < 0.45)),
        "p, uniform ranks": _smallest([stats.kstest(view, "uniform").pvalue for view in views]),
    }


def _agreement(first: list[dict], second: list[dict]) -> float:
    """Paired t tests of each parameter's median and of its interquartile range."""
    gaps = [
        np.append(
            (a["median"] - b["median"]) / (a["spread"] + b["spread"]),
            np.log(a["spread"] / b["spread"]),
        )
        for a, b in zip(first, second, strict=False)
    ]
    return _smallest(stats.ttest_1samp(gaps, 0).pvalue)


def _smallest(p_values: list[float]) -> float:
    """The least p-value, with Bonferroni's correction."""
    return float(min(1, np.min(p_values) * len(p_values)))
