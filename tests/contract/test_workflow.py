"""Every model with a likelihood goes to PyMC and ArviZ, and comes back."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from arviz_stats import loo, psense_summary

import bayesmens as bm
from bayesmens.inference.prior_draws import improper_parts
from tests.contract.workflow import (
    UNCOMPILED,
    assert_pymc_replicates,
    assert_simulate_alike,
    simulated_by_pymc,
    with_proper_priors,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesmens.HeavyTailWarning"),
    pytest.mark.filterwarnings("ignore::bayesmens.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter"),  # the runs are short
]


@pytest.fixture
def case(case):
    if getattr(case.model, "method", None) == "bmom":
        pytest.skip("the method of moments has no likelihood")
    return case


def is_staged(case):
    """Grades' PyMC models observe the shares in stages; their own tests compare those."""
    return isinstance(case.model, bm.GradeYield)


def test_the_pymc_model_has_named_dims_and_no_potentials(case):
    generative = with_proper_priors(case.fit, case.generative).to_pymc(**case.tables)
    assert not generative.potentials
    for variable in (*generative.basic_RVs, *generative.deterministics):
        assert variable.ndim == 0 or all(generative.named_vars_to_dims.get(variable.name, [None]))


def test_neither_to_pymc_nor_a_fit_adds_to_a_model_that_is_open(case):
    with pm.Model() as users:
        case.model.to_pymc(**case.tables)
        case.refit()
    assert not users.named_vars


def test_pymc_resamples_no_parameter_and_simulates_as_the_fit_does(case):
    if is_staged(case):
        simulated_by_pymc(case.fit, case.generative)
    else:
        assert_pymc_replicates(case.fit, case.generative)


def test_pymc_simulates_from_the_priors_as_the_model_does(case):
    if improper_parts(case.generative):
        with pytest.raises(bm.DataError, match="improper"):
            case.model.prior_predictive(**case.tables)
    model = with_proper_priors(case.fit, case.generative)
    ours = [model.prior_predictive(**case.tables, draws=75, seed=seed) for seed in (1, 2)]
    assert set(case.fit.datatree["posterior"].data_vars) >= set(ours[0].parameters.data_vars)
    assert bm.report.plot_prior_predictive(ours[0]).axes
    if not is_staged(case):
        theirs = pm.sample_prior_predictive(300, model.to_pymc(**case.tables), **UNCOMPILED)
        assert_simulate_alike(
            [one.draws for one in ours],
            (theirs["prior_predictive"], theirs["observed_data"]),
            ours[0].observed,
        )


def test_arviz_gets_every_group(case):
    tree = case.fit.to_arviz(seed=1)
    wanted = {"posterior", "posterior_predictive", "log_likelihood", "log_prior", "observed_data"}
    assert wanted <= set(tree.children)
    for name, values in tree["observed_data"].data_vars.items():
        for group in ("posterior_predictive", "log_likelihood"):  # LOO-PIT pairs them, row by row
            assert tree[group][name].sizes == {"chain": 2, "draw": 60, **values.sizes}
    assert tree["posterior_predictive"].identical(case.fit.to_arviz(1)["posterior_predictive"])
    first = next(iter(tree["log_likelihood"].data_vars))
    assert np.isfinite(loo(tree, var_name=first).elpd)
    assert case.fit.loo() is not None
    # Each kind of dim is tried, since ArviZ fails on one that is named as its own are.
    by_dims = {
        values.dims: name for name, values in case.fit.posterior.items() if values.size < 2e3
    }
    sensitivity = psense_summary(tree, var_names=list(by_dims.values()))
    assert np.isfinite(sensitivity[["prior", "likelihood"]].iloc[0]).all()


def test_a_fit_with_no_tables_warns_if_its_datatree_lacks_a_free_variable(case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        held = set(case.fit.without_data().datatree["posterior"].data_vars)
    if not {variable.name for variable in case.generative.free_RVs} <= held:
        assert any("from the prior" in str(warning.message) for warning in caught)


def test_the_report_has_a_predictive_check(case):
    assert bm.report.plot_predictive_check(case.fit).axes


def test_draws_come_back_as_a_fit(case, tmp_path):
    draws = case.fit.datatree["posterior"].to_dataset()
    if isinstance(case.model, bm.Cruise):
        with pytest.raises(bm.DataError, match="outside draws"):
            case.model.from_draws(draws, **case.tables)
        return
    generative = case.generative
    # As pm.sample would give them: the free variables, and what PyMC computes from those.
    free = draws[[variable.name for variable in generative.free_RVs]]
    sampled = pm.compute_deterministics(
        free.copy(),
        model=generative,
        extend_dataset=True,
        progressbar=False,
        compile_kwargs=UNCOMPILED["compile_kwargs"],
    )
    fit = case.model.from_draws(sampled, **case.tables, seed=case.fit.run.seed)
    assert type(fit) is type(case.fit)
    assert list(fit.summary().index) == list(case.fit.summary().index)
    shared = [name for name in case.fit.posterior.data_vars if name in free]
    for name in shared:
        np.testing.assert_allclose(fit.posterior[name], case.fit.posterior[name], rtol=1e-6)
    ours, theirs = (one.summary() for one in (case.fit, fit))
    width = ours["upper"] - ours["lower"]
    # A row that a fit draws afresh, such as a finite population's mean, is not the same to the bit.
    # Two medians of 120 draws differ with an SD of 0.042 widths.
    assert ((ours["median"] - theirs["median"]).abs() <= 0.17 * width + 1e-9).all()
    assert "outside draws" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").summary(), theirs)
    assert bm.load(tmp_path / "fit.nc").origin == fit.origin

    with pytest.raises(bm.DataError, match="lack the parameter"):
        case.model.from_draws(sampled[[next(iter(free.data_vars))]], **case.tables)
    extra = sampled.assign(bias=sampled["draw"] * sampled["chain"] * 0.1)
    with pytest.raises(bm.DataError, match="harmless=\\['bias'\\]"):
        case.model.from_draws(extra, **case.tables)
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        assert case.model.from_draws(extra, **case.tables, harmless=["bias"]).origin
