"""What the tests of growth share."""

from tests.support import short_run

STATE = ["dominant_height", "stems", "basal_area"]
VISIT = {"age": 3, "dominant_height": 16, "stems": 1200, "basal_area": 13}
THINNING = {"age": 5, "removed_stems": 400, "removed_basal_area": 5}


def quick_fit(model, *tables, draws=50, sampler="gibbs"):
    with short_run():
        return model.fit(
            *tables, sampler=sampler, draws=draws, chains=2, tune=min(draws, 150), seed=1
        )


def at(prediction, name, row=0):
    """One row's draws, with axes (chain, draw)."""
    return prediction.draws[name].sel(row=row).to_numpy()
