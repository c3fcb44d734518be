"""Diameters, heights and volumes, against solids and against what any stem must be."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.datasets.stem_sections import simulate_sections
from bayesmens.inference.quantities import flat_draws
from tests.support import assert_matches
from tests.taper.solids import Solid, estimates, quick_fit, sections_of_solids

TREE = {"dbh": 30, "height": 24}


def only(result):
    return estimates(result).item()


def along(fit, heights, **options):
    """The diameters of one stem, with axes (sample, height)."""
    rows = pd.DataFrame({"tree": 1, **TREE, "section_height": heights})
    return flat_draws(fit.diameter_at(rows, seed=1, **options).draws["diameter"])


@pytest.mark.parametrize("power", [1, 0.5], ids=["cone", "paraboloid"])
def test_solids_give_their_exact_volumes_and_heights(power):
    fit, solid = quick_fit(sections_of_solids(power)), Solid(power)
    for taper in (fit, fit.classical):
        found = [
            only(taper.volume_between(solid.tree)),
            only(taper.volume_between(solid.tree, 2, 11)),
            only(taper.predict(solid.tree, stump=0.3)),
            only(taper.diameter_at(solid.tree, 15)),
            only(taper.height_at(solid.tree, 18)),
        ]
        exact = [solid.volume(0), solid.volume(2, 11), solid.volume(0.3)]
        np.testing.assert_allclose(found, [*exact, solid.diameter(15), solid.level(18)], rtol=1e-3)


@pytest.mark.parametrize("form", ["spline", "polynomial"])
def test_cones_with_no_scatter_at_all_are_fitted_with_a_warning(form):
    sections = sections_of_solids(1, scatter=0)
    if form == "polynomial":  # which has one shape, so they must have one height
        sections = sections.assign(
            height=24.0, section_height=24 * sections.eval("section_height / height")
        )
        sections["diameter"] = Solid(1, sections["dbh"]).diameter(sections["section_height"])
    with pytest.warns(bm.DataWarning, match="exactly on one profile"):
        fit = quick_fit(sections, form, bark="over")
    assert only(fit.volume_between(Solid(1).tree)) == pytest.approx(Solid(1).volume(0), rel=1e-4)


def test_under_bark_is_recognised_and_scales_the_volume():
    sections, solid = sections_of_solids(0.5), Solid(0.5)
    fit = quick_fit(sections.assign(diameter=0.9 * sections["diameter"]))
    assert fit.bark == "under"
    assert only(fit.diameter_at(solid.tree, 1.3)) == pytest.approx(0.9 * solid.dbh, rel=1e-3)
    assert only(fit.volume_between(solid.tree)) == pytest.approx(0.81 * solid.volume(0), rel=1e-3)


def test_feet_and_inches_give_the_same_stem(sections):
    factors = {"dbh": 2.54, "diameter": 2.54, "height": 0.3048, "section_height": 0.3048}
    converted = sections.assign(**{name: sections[name] / k for name, k in factors.items()})
    metric = quick_fit(sections)
    imperial = quick_fit(converted, units="imperial", breast_height=1.3 / 0.3048)
    log = bm.Product("log", top=18, lengths=4)
    same_log = bm.Product("log", top=18 / 2.54, lengths=4 / 0.3048)
    tree = {name: size / factors[name] for name, size in TREE.items()}
    np.testing.assert_allclose(
        estimates(imperial.predict(tree, [same_log], stump=0.3 / 0.3048, seed=1)) * 0.3048**3,
        estimates(metric.predict(TREE, [log], seed=1)),
        rtol=1e-4,  # the sampler enlarges the rounding of the conversion
    )


def test_the_polynomial_is_numpys(sections):
    z, ratio = sections.eval("section_height / height"), sections.eval("diameter / dbh")
    expected = np.polynomial.polynomial.polyfit(z, ratio, 5)
    residuals = ratio - np.polynomial.polynomial.polyval(z, expected)
    found = bm.TaperEquation("polynomial").classical(sections).summary()["estimate"]
    assert list(found.index) == ["b0", "b1", "b2", "b3", "b4", "b5", "sigma"]
    sigma = np.sqrt((residuals**2).sum() / (len(z) - 6))
    np.testing.assert_allclose(found, [*expected, sigma], rtol=1e-8)


@pytest.mark.parametrize("form", ["spline", "polynomial"])
def test_no_stem_widens_upwards_and_each_passes_through_its_dbh(sections, form):
    scatter = np.random.default_rng(1).normal(1, 0.03, len(sections))
    rough = sections.assign(diameter=sections["diameter"] * scatter).query("tree <= 8")
    heights = np.sort([1.3, *np.linspace(0, 24, 60)])
    stems = along(quick_fit(rough, form), heights)
    assert (np.diff(stems) <= 1e-12).all()
    np.testing.assert_allclose(stems[:, heights == 1.3], 30)
    assert (stems[:, -1] == 0).all()


def test_one_seed_is_one_stem_under_every_verb(taper):
    def draws(prediction):
        return flat_draws(prediction.draws[prediction.quantities[0]])[:, 0]

    edges = np.linspace(0.3, 24, 400)
    areas = np.pi / 4e4 * along(taper, (edges[1:] + edges[:-1]) / 2) ** 2
    volume = draws(taper.predict(TREE, seed=1))
    np.testing.assert_allclose(areas @ np.diff(edges), volume, rtol=2e-4)
    np.testing.assert_allclose(draws(taper.volume_between(TREE, 0.3, seed=1)), volume)
    height = draws(taper.height_at(TREE, 15, seed=1))
    assert along(taper, height[:5])[:5].diagonal() == pytest.approx(15)


def test_the_mean_is_that_of_new_stems_and_is_better_known(taper):
    new, mean = (
        taper.volume_between(TREE, target=target, seed=1).draws["volume"][..., 0]
        for target in ("new", "mean")
    )
    assert_matches(new - mean, 0)
    assert mean.std() < new.std() / 4


def test_intervals_cover_fresh_stems(taper):
    fresh = simulate_sections(100, 1, seed=5).query("15 < dbh < 40 and 18 < height < 26")
    fresh = fresh.query("section_height != 1.3")
    bands = taper.diameter_at(fresh, measured=True, seed=1).summary(0.8).droplevel("quantity")
    covered = (
        fresh["diameter"].between(bands["lower"], bands["upper"]).groupby(fresh["tree"]).mean()
    )
    assert abs(covered.mean() - 0.8) < 4 * covered.sem()


def test_the_mean_is_less_certain_than_independent_sections_would_make_it(taper):
    fit, stem = taper.classical.least_squares, taper.design.basis.fitted(np.array(0.5), 24.0)[1]
    independent = 30 * fit.sigma * np.linalg.norm(stem @ fit.inverse_root[: len(stem)])
    assert along(taper, [12], target="median").std() > 1.3 * independent


def test_the_trees_of_a_group_share_its_shape(by_plot):
    trees = pd.DataFrame({**TREE, "plot": ["3", "3", "new", "new", "other"]})
    volumes = flat_draws(by_plot.predict(trees, target="median", seed=1).draws["volume"])
    np.testing.assert_array_equal(volumes[:, 0], volumes[:, 1])
    np.testing.assert_array_equal(volumes[:, 2], volumes[:, 3])
    assert np.corrcoef(volumes[:, 3], volumes[:, 4])[0, 1] < 0.6


@pytest.mark.parametrize("option", [{"group": "kind"}, {"covariates": ["kind"]}])
def test_a_group_or_covariate_tells_thin_stems_from_full_ones(option):
    powers = {"full": 0.6, "thin": 0.7}
    parts = [sections_of_solids(p, 0.005).assign(kind=kind) for kind, p in powers.items()]
    parts[1]["tree"] += 100
    fit = quick_fit(pd.concat(parts), **option)
    for kind, power in powers.items():
        found = only(fit.volume_between(Solid(power).tree | {"kind": kind}, target="mean", seed=1))
        assert found == pytest.approx(Solid(power).volume(0), rel=0.01)  # they are 8% apart


def test_stems_with_few_sections_get_a_simpler_curve():
    sections = sections_of_solids(0.5).groupby("tree").nth([1, 3, 7, 11])
    fit = quick_fit(sections)
    assert len(fit.design.basis.stem_modes) == 2
    assert only(fit.predict(Solid(0.5).tree)) == pytest.approx(Solid(0.5).volume(0.3), rel=0.03)


def test_the_shipped_sections_are_the_simulators(sections):
    pd.testing.assert_frame_equal(sections, simulate_sections())
