import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.report.test_page import Page

STANDS = pd.DataFrame({"age": [20, 15], "planted": [1483, 1977], "site_index": [18, 15]})
PLOTS, TREES = (bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees"))


@pytest.fixture(scope="module")
def pine():
    return bm.YieldModel().fit(PLOTS, TREES, sampler="gibbs", seed=1)


def test_yield_curves_are_the_fits_own(pine):
    volume, increment = bm.report.plot_yield_curves(pine, STANDS, [15, 20]).axes
    assert (volume.get_xlabel(), volume.get_ylabel()) == ("age (years)", "volume (m³/ha)")
    assert [line.get_label() for line in volume.lines][1] == "site index 15, planted 1977"
    mean = pine.predict(STANDS, target="mean").summary()["estimate"]
    assert volume.lines[0].get_ydata()[1] == pytest.approx(mean[0, "volume"])
    assert increment.lines[1].get_ydata()[0] == pytest.approx(mean[1, "volume"] / 15)


def test_histograms_are_of_the_papers_four_variables(pine):
    prediction = pine.predict(STANDS, seed=1)
    axes = bm.report.plot_histograms(prediction, 1).axes
    labels = ["basal area (m²/ha)", "stems (per ha)", "dominant height (m)", "volume (m³/ha)"]
    assert [one.get_xlabel() for one in axes] == labels
    interval, *bars = axes[3].patches
    assert interval.get_x() == pytest.approx(prediction.summary().loc[(1, "volume"), "lower"])
    assert 3980 < sum(bar.get_height() for bar in bars) <= 4000
    with pytest.raises(bm.DataError, match="Choose a row"):
        bm.report.plot_histograms(prediction)


def test_a_stand_table_has_each_class(pine, cruise):
    prediction = pine.predict(STANDS.head(1), seed=1)
    medians = prediction.stand_table(width=4).summary()["median"].xs("volume", level="quantity")
    bars = bm.report.plot_stand_table(prediction, width=4).axes[2].patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], medians)
    medians = cruise.by("dbh_class").summary()["median"].filter(like="stems_per_area")
    bars = bm.report.plot_stand_table(cruise).axes[0].patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], medians)


def test_the_check_of_a_yield_model_is_of_its_plots(pine):
    overall, _ = bm.report.plot_predictive_check(pine).axes
    by_plot = (np.pi / 40_000 * TREES["dbh"] ** 2).groupby(TREES["plot"]).sum()
    observed = by_plot / PLOTS.set_index("plot")["area"]
    np.testing.assert_allclose(overall.lines[-1].get_xdata(), np.sort(observed))


def test_a_fit_of_part_of_the_chain_has_a_report(tmp_path):
    with pytest.warns(bm.DataWarning, match="survival equation is not fitted"):
        fit = bm.YieldModel().fit(PLOTS, sampler="exact", seed=1)
    assert "120 plots aged 10 to 32: dominant height." in Page(fit, tmp_path).text
    with pytest.raises(bm.DataError, match="does not predict single rows"):
        bm.report.plot_residuals(fit)
