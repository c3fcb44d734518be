"""Allocation, against the filbert report and against trying every design."""

import numpy as np
import pytest

import bayesmens as bm

VARIANCES, COSTS = [118113, 115519, 91334, 554293], [150, 18, 9, 16]


def every_plan(variances, costs, most, corrected):
    plans = np.indices(most).reshape(len(most), -1).T + 1
    units = np.cumprod(plans, axis=1)
    return plans, units @ costs, ((1 - plans / corrected) / units) @ variances


@pytest.fixture(scope="module")
def fit():
    model = bm.NestedSurvey("clusters", ["block", "tree"])
    return model.fit(bm.datasets.load("simulated_orchard_limbs"), sampler="gibbs", seed=1)


def test_filbert_allocation():
    design = bm.allocate(variances=VARIANCES, costs=COSTS)
    np.testing.assert_allclose(design.continuous, [2.855, 1.258, 1.848], atol=1e-3)
    assert (design.integer, design.within_cost, design.cost) == ((3, 1, 2), 177, 327)
    assert design.variance == pytest.approx(118113 + 115519 / 3 + 91334 / 3 + 554293 / 6)
    assert design.instead([3, 2, 2]).within_cost == 3 * 18 + 6 * 9 + 12 * 16


def test_filbert_trees_measured_per_tree_counted():
    design = bm.allocate(VARIANCES, COSTS)
    plan = design.double_sampling(r_squared=0.7, measuring_cost=1)
    assert (plan.ratio, plan.measured) == (pytest.approx(3.44, abs=0.005), 10)
    twelve = design.double_sampling(0.7, 4, measured=12)
    assert twelve.within_cost == 225  # the report's first year
    assert twelve.variance == pytest.approx(115519 * (0.7 / 12 + 0.3 / 3) + 91334 / 3 + 554293 / 6)


def test_the_report_s_fixed_finite_corrections():
    raw, available = [118113, 115519, 110256, 923821], [None, 5.89, 5]
    design = bm.allocate(raw, COSTS, available=available, sampled=[3, 1, 2])
    by_hand = bm.allocate([118113, 115519, 110256 * (1 - 1 / 5.89), 923821 * 0.6], COSTS)
    np.testing.assert_allclose(design.continuous, by_hand.continuous)
    assert design.integer == (3, 1, 2)


@pytest.mark.parametrize("seed", range(40))
def test_no_whole_design_is_better(seed):
    rng = np.random.default_rng(seed)
    variances, costs = rng.lognormal(0, 1, 3), rng.lognormal([2, 1, 0], 0.8)
    available = [int(rng.integers(2, 9)) if rng.random() < 0.5 else None for _ in range(2)]
    population = int(rng.integers(2, 9)) if seed % 2 else None
    corrected = np.array([size or np.inf for size in (population, *available)], dtype=float)
    most = np.minimum(corrected, [40, 90, 90]).astype(int)
    _, cost, variance = every_plan(variances, costs, most, corrected)
    options = {"available": available, "population": population}

    budget = costs.sum() * rng.uniform(1, 25)
    design = bm.allocate(variances, costs, budget=budget, **options)
    assert design.cost <= budget
    assert design.variance <= variance[cost <= budget].min() + 1e-12

    target = variances.sum() / rng.uniform(1, 25)
    design = bm.allocate(variances, costs, standard_error=target**0.5, **options)
    assert design.variance <= target
    assert design.cost <= cost[variance <= target].min(initial=np.inf) + 1e-9

    corrected[0] = np.inf
    _, cost, variance = every_plan(variances, costs, most, corrected)
    design = bm.allocate(variances, costs, available=available)
    assert design.cost * design.variance <= (cost * variance).min() + 1e-9
    units = np.cumprod([1, *design.continuous])
    real_variance = (1 - np.append(0, design.continuous / corrected[1:])) / units @ variances
    assert real_variance * (units @ costs) <= design.cost * design.variance + 1e-9
    assert (design.continuous <= corrected[1:] * (1 + 1e-12)).all()


def test_rounding_is_not_the_best_whole_design():
    design = bm.allocate([1, 2.1], [1, 1])
    assert (round(design.continuous[0]), design.integer) == (1, (2,))


def test_a_stage_with_no_variance_is_taken_once():
    design = bm.allocate([4, 0, 9], [30, 6, 1])
    assert design.integer == (1, 9)
    np.testing.assert_allclose(design.continuous, [1, 9], rtol=1e-4)


def test_a_fit_gives_the_least_expected_variance_and_how_sure_that_is(fit):
    costs, draws = [150, 18, 12], fit.posterior["variance"].to_numpy().reshape(-1, 3)
    design = bm.allocate(fit, costs, budget=3000)
    plans, cost, variance = every_plan(draws.T, costs, (17, 12, 12), np.inf)
    plans, variance = plans[cost <= 3000], variance[cost <= 3000]
    best = variance.mean(axis=1).argmin()
    assert (design.first_stage, *design.integer) == tuple(plans[best])
    assert design.variance == pytest.approx(variance[best].mean())
    # Trying every design finds a few winners that the rivals lack.
    assert design.probability_best == pytest.approx((variance.argmin(0) == best).mean(), abs=0.005)
    efficiency = design.summary().loc["efficiency", "median"]
    assert efficiency == pytest.approx(np.median(variance.min(0) / variance[best]), abs=0.005)
    assert design.rivals["probability_best"].sum() == pytest.approx(1)
    assert design.rivals["relative_loss"].min() == 1
    assert "Best in" in repr(design)


def test_a_survey_s_components_already_allow_for_finite_parents(fit):
    plain = bm.allocate(fit, [150, 18, 12])
    finite = bm.allocate(fit, [150, 18, 12], available=[50, 20])
    assert finite.integer == plain.integer
    assert finite.variance == pytest.approx(plain.variance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": [150, 0, 9, 16]}, "cost of stage_2 must be above 0"),
        ({"costs": [150, 18]}, "one cost for each"),
        ({"variances": [1, -1, 1, 1]}, "stage_2 is negative"),
        ({"variances": [1, np.nan, 1, 1]}, "finite"),
        ({"variances": [0, 1, 1, 1]}, "vary too little"),
        ({"variances": [0, 0, 0, 0]}, "Every variance is zero"),
        ({"variances": [1], "costs": [1]}, "two or more"),
        ({"budget": 100}, "under 193"),
        ({"budget": 1000, "standard_error": 50}, "not both"),
        ({"population": 10}, "only with a budget"),
        ({"available": [5, 5]}, "one available number for each"),
        ({"sampled": [3, 1, 2]}, "needs available"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.allocate(**{"variances": VARIANCES, "costs": COSTS} | options)
