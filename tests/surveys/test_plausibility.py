"""Design figures that the sample contradicts, and repeated rows. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm


def plots(count=30, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.choice([0.3, 0.6, 1.0], count)
    return pd.DataFrame(
        {"x": x, "y": (x * rng.gamma(9, 20, count)).round(1), "s": np.arange(count) % 3}
    )


@pytest.mark.parametrize("estimator", ["ratio", "regression"])
@pytest.mark.parametrize("known", [65, 0.65 * 3.28, 0.65 / 3.28])
def test_a_known_mean_in_another_unit(estimator, known):
    survey = bm.Survey("y", bm.Design(auxiliary="x", auxiliary_mean=known), estimator)
    with pytest.warns(bm.DataWarning, match="known mean of 'x'.*auxiliary_mean"):
        survey.classical(plots())


def test_strata_of_two_contradict_a_known_mean_together():
    table = plots().assign(s=np.arange(30) // 2)
    design = bm.Design(stratum="s", stratum_weight=1, auxiliary="x", auxiliary_mean=6.5)
    with pytest.warns(bm.DataWarning, match="known mean"):
        bm.Survey("y", design, "ratio").classical(table)


def test_small_skewed_samples_do_not_contradict_the_true_mean():
    survey = bm.Survey("y", bm.Design(auxiliary="x", auxiliary_mean=0.7), "ratio")
    for x in np.random.default_rng(1).gamma(0.7, 1, (100, 8)):
        assert survey.classical({"x": x, "y": x**2}).summary().loc["mean", "sd"] > 0


def test_inclusion_probabilities_given_as_chances():
    size = np.random.default_rng(2).uniform(5, 15, 10)
    survey = bm.Survey("y", bm.Design(population_size=100, probability="p"))
    survey.classical({"y": size**2, "p": size / 1000})
    with pytest.warns(bm.DataWarning, match="'p'.*Divide inclusion probabilities"):
        survey.classical({"y": size**2, "p": size / 100})


def test_a_second_phase_written_as_zeros():
    survey, table = bm.Survey("y", bm.Design(auxiliary="x", two_phase=True), "ratio"), plots()
    survey.classical(table.assign(y=table["y"][:10]))
    with pytest.warns(bm.DataWarning, match="no blank.*rows 10, 11"):
        survey.classical(table.assign(y=table["y"].where(table.index < 10, 0)))


def test_shares_that_do_not_add_up():
    def survey(*weights):
        return bm.Survey("y", bm.Design(stratum="s", stratum_weight=dict(enumerate(weights))))

    for quiet in ((0.33, 0.33, 0.33), (12, 0.5, 30), (1, 1, 1)):
        survey(*quiet).classical(plots())
    with pytest.warns(bm.DataWarning, match="add up to 0.7"):
        survey(0.4, 0.2, 0.1).classical(plots())


def test_an_auxiliary_that_the_estimator_does_not_use():
    with pytest.warns(bm.DataWarning, match="'x' is not used"):
        bm.Survey("y", bm.Design(auxiliary="x", auxiliary_mean=0.65)).classical(plots())


@pytest.mark.parametrize(
    "table",
    [
        pd.concat([plots()[["y"]].round()] * 2),
        plots().assign(plot=np.arange(30)).iloc[[*range(30), 4]],
        plots().assign(parcela=np.arange(30)).iloc[[*range(30), 4]],
        plots().assign(plot=np.arange(30) % 15, year=np.arange(30) // 15),
        plots().assign(y=lambda table: table["y"] ** 0.5).iloc[[*range(30), 4]],
    ],
)
def test_repeated_units(table):
    with pytest.warns(bm.DataWarning, match="repeats an earlier unit in row"):
        bm.Survey("y").classical(table)


def test_counts_and_plots_numbered_within_stands_are_not_repeats():
    for counts in np.random.default_rng(3).poisson(6, (20, 40)):
        assert bm.Survey("y").classical({"y": 24.07 * counts}).summary().loc["mean", "sd"] > 0
    bm.Survey("y").classical(plots().assign(plot=np.arange(30) // 3))


@pytest.mark.parametrize("code", [-99, -999, 9999])
def test_a_code_for_no_value_is_named(code):
    with pytest.warns(bm.DataWarning, match="code for no value in row 2"):
        bm.Survey("y").classical({"y": [110, 95, code, 121, 88, 140]})


def test_a_value_like_a_code_among_its_like_is_quiet():
    found = bm.Survey(["y", "gain"]).classical(
        {"y": [810, 950, 999, 1210, 880, 640], "gain": [-99, 20, -45, 60, 12, 31]}
    )
    assert found.summary().loc["y.mean", "estimate"] == pytest.approx(5489 / 6)


def test_a_change_between_columns_in_two_units_is_named():
    visits = {"then (m3/ha)": [110, 95, 130, 121], "now (ft3/acre)": [1700, 1450, 1990, 1800]}
    with pytest.warns(bm.DataWarning, match="headers say m3/ha .* and ft3/acre"):
        bm.Survey(list(visits)).classical(visits).change(*visits)
