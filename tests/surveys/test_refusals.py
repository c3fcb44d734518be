"""Designs and tables that cannot be used."""

import numpy as np
import pytest

import bayesmens as bm
from tests.surveys.cases import case

X = {"population_size": 99, "auxiliary": "x", "auxiliary_total": 9}
CLUSTERS = {"cluster": "c", "cluster_count": 9, "cluster_size": 11}


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (X | {"systematic": True}, {"estimator": "ratio"}, "systematic sampling with the ratio"),
        (X | {"probability": "p"}, {"estimator": "ratio"}, "PPS sampling with the ratio"),
        (X | {"probability": "p", "systematic": True}, {}, "systematic PPS"),
        (X | CLUSTERS, {"estimator": "regression"}, "two-stage sampling with the regression"),
        ({"auxiliary": "x", "two_phase": True}, {}, "two-phase sampling with the mean"),
        ({}, {"estimator": "ratio"}, "must name an auxiliary"),
        ({"auxiliary": "x"}, {"estimator": "regression"}, "needs auxiliary_total"),
        ({}, {"estimator": "ratio_to_size"}, "must name a cluster"),
        ({"cluster": "c", "cluster_count": 9}, {}, "needs cluster_size.*ratio_to_size"),
        ({"post_stratum": "g"}, {}, "also needs post_stratum_size"),
        (X | {"post_stratum": "g", "post_stratum_size": "n"}, {"estimator": "ratio"}, "one or the"),
        ({}, {"variance": "sandwich"}, "plain, robust"),
        ({}, {"family": "gamma", "domain": "d"}, "no gamma model for domains"),
        ({"auxiliary": "x"}, {"estimator": "ratio", "family": "gamma"}, "two estimated totals"),
        ({"auxiliary": ["u", "v"], "two_phase": True}, {"estimator": "ratio"}, "one auxiliary"),
        ({"auxiliary": ["u", "v"], "auxiliary_mean": 3}, {}, "one value for each"),
        (X | {"auxiliary_mean": 3}, {}, "not both"),
        ({"cluster": "c", "population_size": 99}, {}, "cluster_size, cluster_count"),
        ({"population_size": -5}, {}, "above 0"),
        ({}, {"estimator": "ration"}, "Did you mean 'ratio'"),
        ({"cluster": "c"}, {"family": "gamma"}, "no gamma model for two-stage"),
        ({}, {"pool": True}, "needs strata"),
    ],
)
def test_a_combination_with_no_estimator_is_refused_by_name(design, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Survey("y", bm.Design(**design), **options)


@pytest.mark.parametrize(
    ("name", "column", "rows", "value", "message"),
    [
        ("01_mean", "population_size", slice(None), 12, "20 units.*size of 12.*rows 0, 1"),
        ("33_mean", "population_size", 3, 500, "changes within a stratum in row 3"),
        ("37_ratio", "x_total", 4, 1.0, "changes within a stratum in row 4"),
        ("03_mean", "probability", 2, 0, r"outside \(0, 1\] in row 2"),
        ("03_mean", "probability", 5, 1.2, r"outside \(0, 1\] in row 5"),
        ("19_mean", "probability", 1, 0.5, "changes within a cluster in row 1"),
        ("05_ratio", "y", 7, np.nan, "'y'.*blank.*two-phase.*row 7"),
        ("09_ratio", "x", 1, np.nan, "'x'.*blank in row 1"),
        ("09_ratio", "y", slice(None), np.nan, "blank throughout"),
        ("05_ratio", "x", 6, -1, "negative.*row 6"),
        ("05_ratio", "x_total", slice(None), 14.8, "Check auxiliary_total"),
        ("17_mean", "cluster_size", 1, 50, "changes within a cluster in row 1"),
        ("17_mean", "cluster_size", slice(None), 2, "cluster 1, more than its cluster_size"),
        ("17_mean", "cluster_count", slice(None), 3, "more than its cluster_count"),
        ("17_mean", "population_size", slice(None), 60, "adds up to"),
        ("33_mean", "stratum", 8, None, "blank in row 8"),
    ],
)
def test_a_bad_table_is_refused_with_its_rows(name, column, rows, value, message):
    survey, table = case(f"scheme_{name}")
    table.loc[rows, column] = value
    for verb in (survey.classical, survey.fit):
        with pytest.raises(bm.DataError, match=message):
            verb(table)


def test_draws_with_replacement_may_outnumber_the_population():
    table = {"y": [2, 2, 6, 6, 6], "p": [0.25, 0.25, 0.75, 0.75, 0.75]}
    result = bm.Survey("y", bm.Design(population_size=2, probability="p")).classical(table)
    assert result.summary().loc["total", "estimate"] == pytest.approx(8)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ({}, {}, "Strata need population_size"),
        ({"population_size": {"A": 99, "B": 99}}, {}, "no value for stratum C"),
        ({"population_size": dict.fromkeys("ABCD", 99)}, {}, "stratum D, which has no rows"),
        ({"population_size": 99}, {"priors": {"mean": bm.Normal(1, 1)}}, r"'mean\[A\]'"),
        ({"population_size": 99}, {"priors": {"mean[D]": bm.Normal(1, 1)}}, "Unknown parameter"),
        ({"population_size": 99}, {"priors": {"sigma": bm.Normal(1, 1)}}, "must be a HalfStudentT"),
        (
            {"population_size": 99},
            {"priors": {"mean[A]": bm.Normal(1, 1), "total[A]": bm.Normal(1, 1)}},
            "one parameter",
        ),
    ],
)
def test_strata_and_priors_must_match_the_table(design, options, message):
    survey = bm.Survey("y", bm.Design(stratum="stratum", **design), **options)
    with pytest.raises(bm.DataError, match=message):
        survey.fit(case("scheme_33_mean")[1])


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([3.0], {}, "too few, or too alike"),
        ([3.0, 3.0, 3.0], {}, "too few, or too alike"),
        ([3.0, -1.0, 2.0], {"family": "gamma"}, "negative.*row 1"),
        ([0.0, 0.0, 0.0], {"family": "gamma"}, "Every plot is zero"),
        ([2.0, 2.0, 0.0], {"family": "gamma"}, "all equal"),
    ],
)
def test_data_that_leave_the_posterior_improper_are_refused(y, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Survey("y", **options).fit({"y": y})


@pytest.mark.parametrize(("name", "family"), [("01_mean", "gamma"), ("17_mean", "normal")])
def test_the_exact_sampler_names_those_that_can_serve(name, family):
    survey, table = case(f"scheme_{name}", family=family)
    with pytest.raises(bm.DataError, match="nuts.*gibbs"):
        survey.fit(table, sampler="exact")
