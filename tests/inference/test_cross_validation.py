import numpy as np
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.cross_validation import HeldOut, cross_validate, crps
from bayesmens.inference.run import Run

GROUPS = np.repeat(np.arange(400), 9)


def test_crps_of_a_normal_is_its_closed_form():
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    z = np.array([-1.3, 0, 2.0])
    expected = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    np.testing.assert_allclose(crps(draws, z), expected, atol=1e-4)


def test_rows_can_be_covered_while_their_totals_are_not():
    """Simulated rows share half their variance within a group, and are predicted as independent."""
    rng = np.random.default_rng(0)
    observed = (rng.normal(size=400)[GROUPS] + rng.normal(size=len(GROUPS))) / np.sqrt(2)

    def predict(held, run):
        draws = run.rng().normal(size=(2000, held.sum()))
        rows = np.flatnonzero(held)
        return [HeldOut("y", rows, GROUPS[held], observed[held], draws, None, np.ones(len(rows)))]

    scores = cross_validate(predict, GROUPS, 4, Run("exact", 1, 1, 1))
    assert (scores.table.loc["y", "rows"], scores.totals.loc["y", "groups"]) == (3600, 400)
    for percent in (50, 80, 95):
        level = percent / 100
        of_totals = 2 * stats.norm.cdf(stats.norm.ppf(0.5 + level / 2) * np.sqrt(9 / 45)) - 1
        for table, share in ((scores.table, level), (scores.totals, of_totals)):
            error = np.sqrt(share * (1 - share) / 400)  # at most that of 400 independent groups
            assert table.loc["y", f"coverage_{percent}"] == pytest.approx(share, abs=4 * error)
    assert "y, totals" in repr(scores)


def test_a_nested_survey_predicts_blocks_and_trees_that_it_has_not_seen():
    limbs = bm.datasets.load("simulated_orchard_limbs")
    model = bm.NestedSurvey("clusters", ["block", "tree"])
    for by, keys in ((None, ["block"]), ("tree", ["block", "tree"])):
        totals = model.cross_validate(limbs, by=by, folds=3, draws=50, seed=1).held_out_totals
        assert sorted(totals["observed"]) == sorted(limbs.groupby(keys)["clusters"].sum())


def test_each_log_is_predicted_by_the_line_through_the_others():
    logs = bm.datasets.load("log_grades")
    grades = ["fas", "select", "common_1", "common_2", "common_3"]
    scores = bm.GradeYield(grades, ["dib"]).cross_validate(logs, folds=8, sampler="exact", seed=1)
    share = logs["fas"] / logs[grades].sum(axis=1)
    expected = np.polyval(np.polyfit(logs["dib"][1:], share[1:], 1), logs["dib"][0])
    assert scores.held_out.loc[(0, "fas"), "classical"] == pytest.approx(expected)
