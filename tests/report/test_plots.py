import matplotlib
import numpy as np
import pytest
from scipy import stats

import bayesmens as bm

TREES = bm.datasets.load("black_cherry")


def drawn(axes, label):
    """The points of a line, or the outline of a band."""
    artist = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))[label]
    return artist.get_xydata() if hasattr(artist, "get_xydata") else artist.get_paths()[0].vertices


def test_the_equation_is_drawn_over_its_trees_in_their_units(cherry):
    (axes,) = bm.report.plot_equation(cherry).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("dbh² · height (in²·ft)", "volume (ft³)")
    size = TREES["dbh"] ** 2 * TREES["height"]
    np.testing.assert_allclose(drawn(axes, "Felled trees").T, [size, TREES["volume"]])
    x, y = drawn(axes, "Least squares").T
    np.testing.assert_allclose(y, -0.029707 + 0.002101957 * x, rtol=1e-6)
    largest = cherry.predict(TREES.tail(1), target="mean").summary().iloc[0]
    assert drawn(axes, "The mean, 95%")[:, 1].max() == pytest.approx(largest["upper"])
    assert drawn(axes, "A new tree, 95%")[:, 1].max() > largest["upper"] + 5


def test_a_pooled_equation_with_other_names_and_a_further_predictor():
    trees = bm.datasets.load("simulated_cruise_felled").rename(columns={"dbh": "DAP"})
    trees["site"], trees["density"] = np.arange(30) % 5, np.linspace(0.4, 0.6, 30)
    terms = [bm.equations.Term({name: 1}, log=True) for name in ("dbh", "density")]
    form = bm.equations.Form(terms, transform="log")
    model = bm.TreeEquation(form, group="site", varying=["b0"], columns={"dbh": "DAP"})
    fit = model.fit(trees, sampler="gibbs", seed=1)
    (every,), (one,) = (bm.report.plot_equation(fit, group=g).axes for g in (None, "3"))
    assert every.get_title("left").endswith("for a new site")
    assert [len(drawn(axes, "Felled trees")) for axes in (every, one)] == [30, 6]
    assert bm.report.plot_residuals(fit).axes[0].get_xlabel() == "Fitted volume (m³)"


def test_prior_likelihood_and_posterior_are_where_theory_puts_them(cherry):
    (axes,) = bm.report.plot_priors(cherry).axes
    x, prior = drawn(axes, "Prior").T
    np.testing.assert_allclose(prior, stats.norm.pdf(x, 0.002, 0.00006))
    expected = stats.t.pdf(x, 29, 0.002101957, 6.49972e-5)
    np.testing.assert_allclose(drawn(axes, "Likelihood")[:, 1], expected, rtol=1e-4)
    x, posterior = drawn(axes, "Posterior").T
    assert 0.002 < x[posterior.argmax()] < 0.0021


@pytest.mark.parametrize("prior", [bm.HalfStudentT(3, 2), bm.InverseGamma(3, 8)])
@pytest.mark.parametrize("is_variance", [False, True])
def test_a_scale_prior_is_a_density_on_the_scale_of_its_row(prior, is_variance):
    from bayesmens.inference.priors import draw_prior
    from bayesmens.report.posterior_plots import prior_density

    draws = draw_prior("sigma", prior, np.random.default_rng(1), 40_000) ** (1 + is_variance)
    grid = np.linspace(1, 3, 500)
    mass = np.trapezoid(prior_density(prior, grid, is_variance), grid)
    assert mass == pytest.approx(np.mean((draws > 1) & (draws < 3)), abs=4 * 0.5 / 200)


def test_the_comparison_draws_both_intervals(cherry):
    (axes,) = bm.report.plot_comparison(cherry, ["b1"], prob=0.9).axes
    row = cherry.compare(0.9).loc["b1"]
    for line, kind in zip(axes.lines[::2], ("bayesian", "classical"), strict=True):
        assert list(line.get_xdata()) == list(row[kind][["lower", "upper"]])
    assert axes.get_xlabel() == "ft³ per in²·ft"


def test_traces_are_the_chains(cherry):
    (axes,) = bm.report.plot_traces(cherry, "sigma").axes
    np.testing.assert_array_equal(
        [line.get_ydata() for line in axes.lines], cherry.posterior["sigma"]
    )


def test_the_checks_show_a_tree_that_was_mistyped():
    trees = TREES.assign(volume=TREES["volume"].where(TREES.index != 15, 60))
    model = bm.TreeEquation("schumacher_hall", units="imperial")
    with pytest.warns(bm.DataWarning, match="contradict the volume of row 15"):
        fit = model.fit(trees, sampler="exact", seed=1)
    residuals = bm.report.plot_residuals(fit).axes[0].lines[-1].get_ydata()
    assert list(np.flatnonzero(np.abs(residuals) > 3)) == [15]
    by_row = bm.report.plot_predictive_check(fit).axes[1]
    assert by_row.get_title("left") == "30 of 31 inside their 95% interval"


def test_a_figure_shows_in_a_notebook_and_leaves_the_settings_alone(cherry):
    before = matplotlib.rcParams["font.size"]
    assert bm.report.plot_comparison(cherry)._repr_png_().startswith(b"\x89PNG")
    assert matplotlib.rcParams["font.size"] == before


def test_a_plot_that_cannot_be_drawn_says_why(cherry, cruise):
    for draw, message in [
        (lambda: bm.report.plot_equation(cruise), "needs the fit of a TreeEquation"),
        (lambda: bm.report.plot_error_budget(cherry), "needs the fit of a Cruise"),
        (lambda: bm.report.plot_priors(cruise), "Name the rows"),
        (lambda: bm.report.plot_traces(cherry, ["sigam"]), "Did you mean 'sigma'"),
        (lambda: bm.report.plot_residuals(cherry.without_data()), "needs the trees table"),
    ]:
        with pytest.raises(bm.DataError, match=message):
            draw()


def test_the_error_budget_has_a_bar_for_each_source(cruise):
    shares, _ = bm.report.plot_error_budget(cruise).axes
    widths = [bar.get_width() for bar in shares.patches]
    np.testing.assert_allclose(widths, 100 * cruise.error_budget()["share"])
