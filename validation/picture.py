"""Draw the manual's pictures of simulated plots: yield curves, and a projection."""

from pathlib import Path

import bayesmens as bm

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "yield.png"


def main() -> None:
    plots, trees = (bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees"))
    fit = bm.YieldModel().fit(plots, trees, sampler="gibbs", seed=1)
    figure = bm.report.plot_yield_curves(fit, {"site_index": [20, 14], "planted": [1500, 1500]})
    figure.supxlabel("Slash pine plantations, simulated data", x=0.99, ha="right", size=8)
    figure.savefig(PICTURE, dpi=150, metadata={"Software": None})


def draw_growth() -> None:
    plots = bm.datasets.load("simulated_growth_plots")
    fit = bm.GrowthModel(group="stand").fit(plots, sampler="gibbs", seed=1)
    visits = {"age": [2.5, 3.5], "dominant_height": [12.5, 17.4], "stems": [1300, 1270]}
    visits["basal_area"] = [11.2, 16.5]
    thinning = {"age": 5, "removed_stems": 400, "removed_basal_area": 5}
    curve = fit.curve(visits, [age / 4 for age in range(10, 33)], thinnings=thinning, seed=1)
    bm.report.plot_projection(curve).savefig(PICTURE.with_name("growth.png"), dpi=100)


if __name__ == "__main__":
    main()
    draw_growth()
