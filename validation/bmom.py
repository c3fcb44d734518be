"""The 1996 paper's two stands on the simulated study, by its three samplers."""

from itertools import combinations

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.display import format_number
from tests.support import STANDARD_ERRORS, gap
from validation.study import Study, main

STANDS = pd.DataFrame(
    {"age": [20, 15], "planted": [1483, 1977], "site_index": [18, 15]}, index=[1, 2]
)
ROWS = {
    "stems": "N",
    "dominant_height": "HD",
    "basal_area": "B",
    "dmin": "Dmin",
    "d93": "D93",
    "volume": "TV",
    "a": "a",
    "b": "b",
    "c": "c",
}
STATISTICS = ("mean", "sd", 0.025, 0.975)
WRONG_SPREAD = 0.75


def run(study: Study) -> None:
    tables = [bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees")]
    draws, model = study.repeats(5000, 1000), bm.YieldModel(method="bmom")
    predictions = {
        sampler: model.fit(*tables, sampler=sampler, draws=draws, seed=1).predict(STANDS, seed=seed)
        for seed, sampler in enumerate(("exact", "gibbs", "nuts"))
    }
    samples = {name: _every_variable(prediction) for name, prediction in predictions.items()}
    samples["wrong"] = {
        key: np.median(values) + WRONG_SPREAD * (values - np.median(values))
        for key, values in samples["gibbs"].items()
    }
    rows = {}
    for first, second in [*combinations(predictions, 2), ("exact", "wrong")]:
        gaps = np.array(
            [
                gap(values, samples[second][key], which)
                for key, values in samples[first].items()
                for which in STATISTICS
            ]
        )
        rows[f"{first}, {second}"] = {
            "comparisons": len(gaps),
            "root mean square": np.sqrt(np.mean(gaps**2)),
            "largest": np.abs(gaps).max(),
        }
        agree = np.abs(gaps).max() < STANDARD_ERRORS
        study.check(
            agree == (second != "wrong"),
            f"{first} and {second} {'differ' if second == 'wrong' else 'agree'}",
        )

    study.say(
        "Simulated data, laid out as the paper's Table 1: the least-squares chain, and the Gibbs "
        "sampler's mean with its 95% interval. All units are metric."
    )
    study.table(_table_one(predictions["gibbs"]))
    thinning = " and ".join(str(v.attrs["thin"]) for v in predictions["gibbs"].variables.values())
    study.say(
        f"Raftery–Lewis kept one sweep in {thinning}. Gaps between samplers in the mean, "
        "the SD and the "
        f"2.5% and 97.5% points of every variable, in Monte Carlo errors, with 4 × {draws:,} "
        f"draws. The wrong sampler has {WRONG_SPREAD:.0%} of the right spread."
    )
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("samplers"))


def _every_variable(prediction) -> dict:
    samples = {
        (row, name): values.to_numpy()
        for row, variables in prediction.variables.items()
        for name, values in variables.items()
    }
    return samples | {
        (row, name): prediction.draws[name].sel(row=row).to_numpy()
        for row in STANDS.index
        for name in ROWS
    }


def _table_one(prediction) -> pd.DataFrame:
    text, columns = prediction.compare().map(format_number), {}
    for row in STANDS.index:
        bayes = text.loc[row, "bayesian"]
        columns[f"stand {row}, least squares"] = text.loc[row, "classical"]["estimate"]
        columns[f"stand {row}, Bayes"] = (
            bayes["estimate"] + " (" + bayes["lower"] + ", " + bayes["upper"] + ")"
        )
    return pd.DataFrame(columns).loc[list(ROWS)].rename(ROWS).rename_axis("variable")


if __name__ == "__main__":
    main(run)
