"""Draw the README's picture: yield curves from the simulated slash pine plots."""

from pathlib import Path

import bayesmens as bm

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "yield.png"


def main() -> None:
    plots, trees = (bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees"))
    fit = bm.YieldModel().fit(plots, trees, sampler="gibbs", seed=1)
    figure = bm.report.plot_yield_curves(fit, {"site_index": [20, 14], "planted": [1500, 1500]})
    figure.supxlabel("Slash pine plantations, simulated data", x=0.99, ha="right", size=8)
    figure.savefig(PICTURE, dpi=150, metadata={"Software": None})


if __name__ == "__main__":
    main()
