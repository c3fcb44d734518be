"""Checks that a fit and its PyMC model tell one story, whatever the family."""

from dataclasses import replace
from unittest import TestCase

import numpy as np
import pymc as pm

import bayesmens as bm
from bayesmens.inference.prior_draws import improper_parts
from tests.support import STANDARD_ERRORS

UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}


def simulated_by_pymc(fit, generative):
    """PyMC's posterior predictive draws from the fit's. It must draw no parameter afresh."""
    # PyMC says what it drew in one line of its log, and nowhere else.
    with TestCase().assertLogs("pymc.sampling.forward") as logged:
        theirs = pm.sample_posterior_predictive(
            fit.datatree, generative, progressbar=False, **UNCOMPILED
        )
    drawn = sorted(variable.name for variable in generative.observed_RVs)
    assert logged.records[-1].getMessage() == f"Sampling: [{', '.join(drawn)}]"
    return theirs


def below_observed(simulated, observed):
    """For each variable, whether each simulated value is below the real one: axes (draw, row).

    A tie counts half. The answer is the same on the response's scale and on any rising one.
    """
    found = {}
    for name, values in simulated.data_vars.items():
        real = observed[name].to_numpy().ravel()
        drawn = values.to_numpy().reshape(-1, len(real))
        found[name] = ((drawn < real) + 0.5 * (drawn == real))[:, np.isfinite(real)]
    return found


def paired_names(ours, theirs):
    """PyMC's name for each of our variables. On another scale it may have another name."""
    pairs = {name: known for name in ours for known in (f"log_{name}", name) if known in theirs}
    unpaired = [name for name in theirs if name not in pairs.values()]
    left = [name for name in ours if name not in pairs]
    return pairs | dict(zip(left, unpaired, strict=True)) if left else pairs


def assert_simulate_alike(ours, theirs, observed):
    """Our simulated data lie about the real data as PyMC's do, in level and in spread.

    ``ours`` are two independent simulations. The second only says which rows lie high.
    ``theirs`` is PyMC's group of simulated data, and its group of observed data.
    """
    own, spare = (below_observed(one, observed) for one in ours)
    other = below_observed(*theirs)
    other = {name: other[theirs] for name, theirs in paired_names(own, other).items()}
    for name, below in own.items():
        for weights in (np.ones(below.shape[1]), np.sign(spare[name].mean(axis=0) - 0.5)):
            gaps = (below - other[name]) @ weights
            assert abs(gaps.mean()) <= STANDARD_ERRORS * gaps.std() / np.sqrt(len(gaps)), name


def assert_pymc_replicates(fit, generative):
    """PyMC, given the fit's draws, resamples no parameter and simulates as the fit does."""
    theirs = simulated_by_pymc(fit, generative)
    assert_simulate_alike(
        [fit.replicates(seed) for seed in (1, 2)],
        (theirs["posterior_predictive"], theirs["observed_data"]),
        fit.observed_data,
    )


def with_proper_priors(fit, generative):
    """The fit's model, with priors a few times as wide as its posterior."""
    model, summary = fit.model, fit.summary()
    parameters = model.parameters
    improper = list(model._as_rows(improper_parts(generative)))  # noqa: SLF001
    rows = improper if parameters is None else [*parameters.locations]
    rows += [] if parameters is None else parameters.scales
    priors = {}
    for row in summary.index.intersection(rows):
        lower, median, upper = summary.loc[row, ["lower", "median", "upper"]]
        is_scale = "sigma" in row if parameters is None else row in parameters.scales
        variance = median if row.startswith("variance[") else median**2
        priors[row] = (
            bm.InverseGamma(10, 9 * variance) if is_scale else bm.Normal(median, upper - lower)
        )
    if "sigma" in rows and "sigma" not in summary.index and isinstance(model, bm.Survey):
        typical = summary["median"].filter(like="sigma[").median()  # one prior serves every stratum
        priors["sigma"] = bm.InverseGamma(10, 9 * typical**2)
    if isinstance(model, bm.GradeYield) and model.family == "normal":
        priors = {row: prior for row, prior in priors.items() if model.grades[-1] not in row}
        priors["sigma"] = bm.InverseGamma(10, 0.09)  # one prior serves every grade
    return replace(model, priors=priors | dict(model.priors))
