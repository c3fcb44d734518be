"""Several factors and covariates on simulated trees, against generalised least squares."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.equations.context import read_context
from bayesmens.tables.table import Table
from tests.support import assert_matches, assert_standard_normal, short_run

SDS = {"sigma": 0.08, "group_sd[stand, b0]": 0.15, "group_sd[plot, b0]": 0.1}
SHORT = {"sampler": "gibbs", "draws": 50, "chains": 2, "tune": 30, "seed": 1}
KEY = ["stand", "plot"]
NEW = {"dbh": 30, "soil": "sand", "dose": 1}


@pytest.fixture(scope="module")
def trees():
    rng = np.random.default_rng(0)
    stand, plot = np.repeat(np.arange(6), 15), np.tile(np.repeat(np.arange(3), 5), 6)
    trees = pd.DataFrame(
        {
            "stand": np.array(list("abcdef"))[stand],
            "plot": plot,
            "dbh": rng.uniform(10, 50, 90),
            "soil": rng.choice(["sand", "clay"], 90),
            "dose": rng.uniform(0, 2, 90),
        }
    )
    errors = rng.normal(0, 0.15, 6)[stand] + rng.normal(0, 0.1, 18)[3 * stand + plot]
    errors += rng.normal(0, 0.08, 90)
    return trees.assign(volume=np.exp(design(trees) @ [-8.5, 2.4, 0.2, 0.1] + errors))


@pytest.fixture(scope="module")
def nested(trees):
    """Its SDs are pinned by their priors, so that the rest is normal in closed form."""
    priors = {row: bm.LogNormal(sd, 1e-4) for row, sd in SDS.items()}
    model = bm.TreeEquation(
        "power", group="stand/plot", varying=["b0"], covariates=["soil", "dose"], priors=priors
    )
    return model.fit(trees, sampler="gibbs", tune=100, seed=1)


def design(trees):
    ones = np.ones(len(trees))
    return np.column_stack([ones, np.log(trees["dbh"]), trees["soil"] == "sand", trees["dose"]])


def shared_covariance(first, second):
    stand, plot = (np.equal.outer(*(np.array(t[c]) for t in (first, second))) for c in KEY)
    return 0.15**2 * stand + 0.1**2 * (stand & plot)


def kriged(trees, new):
    """The mean and covariance of the new rows' medians, on the log scale."""
    x, y = design(trees), np.log(trees["volume"].to_numpy())
    precision = np.linalg.inv(shared_covariance(trees, trees) + 0.08**2 * np.eye(len(y)))
    covariance = np.linalg.inv(x.T @ precision @ x)
    coefficients = covariance @ x.T @ precision @ y
    across = shared_covariance(new, trees)
    left = design(new) - across @ precision @ x
    mean = design(new) @ coefficients + across @ precision @ (y - x @ coefficients)
    spread = shared_covariance(new, new) - across @ precision @ across.T
    return coefficients, mean, spread + left @ covariance @ left.T


def test_covariates_match_generalised_least_squares(trees, nested):
    coefficients, _, _ = kriged(trees, trees)
    for row, expected in zip(["b0", "b1", "soil=sand", "dose"], coefficients, strict=True):
        assert_matches(nested.posterior[row], expected)
    ordinary = np.linalg.lstsq(design(trees), np.log(trees["volume"]))[0]
    np.testing.assert_allclose(nested.classical.summary()["estimate"][:4], ordinary)
    assert {*SDS, "stand_effect[a, b0]", "plot_effect[a/2, b0]"} < set(nested.summary().index)


def test_rows_share_the_effects_of_their_stand_and_of_their_plot(trees, nested):
    places = [("a", 0), ("a", 9), ("new", 0), ("new", 1), ("other", 0)]
    new = pd.DataFrame(places, columns=KEY).assign(**NEW)
    far_apart = pd.concat([new] * 10, ignore_index=True)  # more than one block of rows
    draws = np.log(nested.predict(far_apart, target="median", seed=1).draws["volume"].to_numpy())
    np.testing.assert_array_equal(draws[..., :5], draws[..., 45:])
    _, mean, covariance = kriged(trees, new)
    contrasts = [*np.eye(5), [1, -1, 0, 0, 0], [0, 0, 1, -1, 0], [0, 0, 1, 0, -1], np.ones(5)]
    for weights in np.array(contrasts):
        gap = (draws[..., :5] - mean) @ weights
        assert_standard_normal(gap / np.sqrt(weights @ covariance @ weights))


def test_a_table_and_bound_curves_agree_with_predict(nested):
    row = {"stand": "b", "plot": 1} | NEW
    expected = nested.predict(row, target="mean", seed=1).summary()["estimate"].item()
    at = {name: value for name, value in row.items() if name != "dbh"}
    assert nested.table([30], at=at, seed=1).cells["estimate"].item() == pytest.approx(expected)
    curves = nested.curves().at(read_context(nested, Table(row, "stands")), slice(None), seed=1)
    assert curves.mean({"dbh": np.array([[30.0]])}).mean() == pytest.approx(expected)
    anywhere = nested.table([30], at={"soil": "sand", "dose": 1}, seed=1)
    assert "For a stand and plot that the fit has not seen" in str(anywhere)


def test_it_is_saved_whole_and_has_a_report(nested, tmp_path):
    nested.save(tmp_path / "fit.nc")
    row = {"stand": "b", "plot": 7} | NEW
    first, second = (f.predict(row, seed=1).draws for f in (nested, bm.load(tmp_path / "fit.nc")))
    assert first.identical(second)
    (axes,) = bm.report.plot_equation(nested, group="b/1").axes
    assert len(axes.lines[-1].get_xdata()) == 5


def test_crossed_factors_each_have_their_rows_and_every_group_is_drawn(trees):
    with short_run():
        fit = bm.TreeEquation("power", group=["stand", "plot"]).fit(trees, **SHORT)
    assert fit.fitted_labels == (tuple("abcdef"), ("0", "1", "2"))
    assert "group_sd[plot, b1]" in fit.summary().index
    assert "at the average tree" in str(fit)
    (axes,) = bm.report.plot_equation(fit).axes
    assert sum(line.get_linewidth() == 0.5 for line in axes.lines) == 6


def test_the_comparison_has_every_group_on_one_axis_and_names_what_it_leaves_out(trees, nested):
    by_title = {axes.get_title("left"): axes for axes in bm.report.plot_comparison(nested).axes}
    plots = by_title["plot_effect on b0"]
    assert [label.get_text() for label in plots.get_yticklabels()] == list(nested.fitted_labels[1])
    expected = nested.posterior["plot_effect"].mean(["chain", "draw"])[:, 0]
    np.testing.assert_allclose(plots.lines[-1].get_xdata(), expected)
    many = trees.assign(clone=[f"c{row % 12:02}" for row in range(90)])
    fit = bm.TreeEquation("power", covariates="clone").fit(many, sampler="exact", seed=1)
    assert "Not drawn: clone=c11, sigma" in bm.report.plot_comparison(fit).get_supxlabel()


def test_a_column_with_a_slash_in_its_name_is_one_factor(trees):
    renamed = trees.rename(columns={"stand": "stand/plot"})
    model = bm.TreeEquation(
        "power", group="stand/plot", priors={"group_sd[b0]": bm.HalfStudentT(3, 1)}
    )
    with short_run():
        assert "b0[a]" in model.fit(renamed, **SHORT).summary().index
    with pytest.raises(bm.DataError, match=r"Unknown parameter.*group_sd\[stand, b0\]"):
        model.fit(trees)


def test_labels_that_a_released_fit_stored_still_match():
    fit = bm.load(Path(__file__).parents[1] / "fixtures" / "format_1" / "equation.nc")
    spelt = replace(fit, posterior=fit.posterior.assign_coords(group=["0.0", "old  pine", "2"]))
    for then, now in ((0, "0.0"), (0, 0), (1, "old  pine"), (1, "old pine")):
        first, second = (
            one.predict({"dbh": 12, "height": 75, "site": site}, seed=1).draws
            for one, site in ((fit, then), (spelt, now))
        )
        assert first.identical(second)


def test_an_unseen_label_of_a_covariate_is_refused(nested):
    with pytest.raises(bm.DataError, match="'soil' has the label 'peat' in row 0.*clay, sand"):
        nested.predict({"stand": "a", "plot": 0} | NEW | {"soil": "peat"})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": ["dbh"]}, "in the model already"),
        ({"covariates": ["height"]}, "a form that uses it"),
        ({"covariates": ["sigma"]}, "taken by the results"),
        ({"covariates": ["plot"], "group": "stand/plot"}, "in the model already"),
        ({"group": 3}, "group must name a column"),
        ({"family": "t"}, "Unknown family"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(bm.DataError, match=words):
        bm.TreeEquation("power", **options)


def test_only_an_ungrouped_total_says_that_its_rows_are_independent(trees, nested):
    plain = bm.TreeEquation("power").fit(trees, sampler="exact", seed=1)
    assert "group=" in str(plain.predict(trees[:3]).total())
    assert "independent" not in str(nested.predict(trees[:3]).total())


def test_the_priors_alone_give_shared_effects():
    priors = {"b0": bm.Normal(0, 1e-6), "b1": bm.Normal(1, 1e-6), "dose": bm.Normal(0, 0.3)}
    priors |= {row: bm.LogNormal(sd, 1e-6) for row, sd in SDS.items()}
    model = bm.TreeEquation(
        "linear", group="stand/plot", varying="b0", covariates="dose", priors=priors
    )
    rows = {"stand": ["a", "a"], "plot": [1, 2], "dbh": [10, 10], "dose": [1, 0]}
    total = model.prior_predictive(rows, seed=1).total().draws["volume"]
    assert_standard_normal((total - 20) / np.sqrt(4 * 0.15**2 + 2 * (0.1**2 + 0.08**2) + 0.3**2))


def test_cross_validation_scores_trees_and_held_out_totals(trees):
    options = {"by": "stand", "folds": 6, "seed": 1}
    plain = bm.TreeEquation("power").cross_validate(trees, sampler="exact", **options)
    held_out = trees["stand"] == "c"
    line = np.polyfit(*np.log(trees.loc[~held_out, ["dbh", "volume"]]).to_numpy().T, 1)
    expected = np.exp(np.polyval(line, np.log(trees.loc[held_out, "dbh"]))).sum()
    row = plain.held_out_totals.loc["c", "volume"]
    assert row["classical"] == pytest.approx(expected)
    assert row["observed"] == pytest.approx(trees.loc[held_out, "volume"].sum())
    assert plain.table.loc["volume", "trees"] == 90
    assert {"coverage_50", "coverage_80", "coverage_95"} < set(plain.totals.columns)
    by_plot = bm.TreeEquation("power").cross_validate(trees, by="stand/plot", sampler="exact")
    assert by_plot.totals.loc["volume", "groups"] == 18


def test_cross_validation_names_the_trees_that_it_cannot_score(trees):
    odd = trees.assign(soil=trees["soil"].mask(trees.index == 4, "peat"))
    model = bm.TreeEquation("power", covariates=["soil"])
    with pytest.warns(bm.DataWarning, match="soil peat.*row 4 cannot be scored"):
        scores = model.cross_validate(odd, sampler="exact", seed=1)
    assert scores.table.loc["volume", "trees"] == 89
