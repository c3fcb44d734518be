"""What is wrong with a run is said, even if it lies in one draw or one part."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesmens as bm
from bayesmens.inference.diagnostics import convergence_problems, diagnose
from bayesmens.inference.nuts import join_statistics
from bayesmens.inference.quantities import quantity
from tests.support import short_run

SHAPE = (4, 2000)


def problems(values, statistics=None):
    draws = xr.Dataset({"mean": quantity(values)})
    return convergence_problems(diagnose(draws), draws, statistics)


def test_one_draw_that_is_not_finite_is_a_problem():
    values = np.random.default_rng(1).normal(size=SHAPE)
    assert not problems(values)
    values[2, 7] = np.inf
    assert problems(values) == ["some draws of mean are not finite"]


def test_a_part_whose_energy_drifts_is_not_masked_by_a_sound_one():
    rng = np.random.default_rng(1)
    sound, drifting = rng.normal(0, 100, SHAPE), rng.normal(0, 0.1, SHAPE).cumsum(axis=1)
    joined = join_statistics([xr.Dataset({"energy": quantity(one)}) for one in (sound, drifting)])
    (problem,) = problems(rng.normal(size=SHAPE), joined)
    assert "energy_2" in problem


def test_outside_draws_that_reached_nutpies_greatest_depth_say_so():
    model = bm.nested.Undercount("on_tree_clusters", "stripped_clusters")
    limbs = bm.datasets.load("filbert_limbs")
    tree = model.fit(limbs, sampler="exact", seed=1).datatree
    tree["sample_stats"] = xr.Dataset({"maxdepth_reached": quantity(np.ones((4, 1000), bool))})
    with pytest.warns(bm.ConvergenceWarning, match="greatest tree depth 4000 times"):
        model.from_draws(tree, limbs)


def test_nuts_reports_its_depth_as_arviz_names_it_and_leaves_an_open_model_alone():
    tally = {"lower": [8, 12, 16, 20], "upper": [12, 16, 20, 24], "count": [14, 31, 33, 17]}
    with pm.Model() as users, short_run():
        model = bm.stands.DiameterDistribution(min_dbh=8)
        fit = model.fit(tally, sampler="nuts", draws=20, tune=50, chains=2, seed=1)
    assert not users.named_vars
    assert {"tree_depth", "reached_max_treedepth", "energy"} <= set(fit.sample_stats.data_vars)
