"""Flat-prior equations over repeated simulated samples: bias of the mean, and coverage."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import Run, stream
from validation.study import Study, main

DBH = 20.0
# The regression's line, its residual SD, the back-transform, and the response's mean.
TRUTHS = {
    "power": (lambda d: -8 + 2.3 * np.log(d), 0.3, np.exp, lambda m, s: np.exp(m + s**2 / 2)),
    "sqrt_linear": (lambda d: 0.2 + 0.02 * d, 0.1, np.square, lambda m, s: m**2 + s**2),
    "linear": (lambda d: 0.3 + 0.02 * d, 0.05, np.asarray, lambda m, s: m),
}


def _trial(form: str, count: int, index: int) -> dict[str, float]:
    line, sigma, back, mean_of = TRUTHS[form]
    rng = stream(index, form, count)
    dbh = np.append(rng.uniform(10, 40, count), DBH)
    volume = back(rng.normal(line(dbh), sigma))
    fit = bm.TreeEquation(form).sample(
        Run("exact", 1000, 1, index), {"dbh": dbh[:-1], "volume": volume[:-1]}
    )
    curves, tree, truth = fit.curves(), {"dbh": np.array([DBH])}, mean_of(line(DBH), sigma)
    means, plain = curves.mean(tree), fit.classical.point_curve("metric").median(tree).item()

    def covers(draws: np.ndarray, value: float) -> bool:
        return bool(0.025 <= np.mean(draws < value) <= 0.975)

    narrowed = np.median(means) + 0.5 * (means - np.median(means))
    return {
        "mean, % off": 100 * (means.mean() / truth - 1),
        "back-transform, % off": 100 * (plain / truth - 1),
        "covers the mean": covers(means, truth),
        "covers a new tree": covers(curves.new(tree, rng), volume[-1]),
        "wrong sampler covers": covers(narrowed, truth),
    }


def run(study: Study) -> None:
    repeats, rows = study.repeats(2000, 200), {}
    margin = 4 * np.sqrt(0.95 * 0.05 / repeats)
    for form in TRUTHS:
        for count in (200, 10):
            row = rows[form, count] = pd.DataFrame(
                study.map(partial(_trial, form, count), range(repeats))
            ).mean()
            for column in ("covers the mean", "covers a new tree"):
                study.check(abs(row[column] - 0.95) < margin, f"{form}, {count} trees: {column}")
            study.check(
                abs(row["wrong sampler covers"] - 0.95) > margin, "a wrong sampler is caught"
            )
        row = rows[form, 200]
        study.check(abs(row["mean, % off"]) < 1, f"{form}: the mean is within 1%")
        study.check(
            form == "linear" or row["back-transform, % off"] < -1, "a back-transform falls short"
        )
    study.say(
        f"{repeats:,} simulated samples for each row, with 95% intervals. "
        "The wrong sampler has half the right spread."
    )
    study.table(pd.DataFrame(rows).T.rename_axis(["form", "trees"]).round(3))


if __name__ == "__main__":
    main(run)
