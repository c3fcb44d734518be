"""bayesmens beside its peers, timed in one run on the same model and data."""

import importlib.util
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.support import STANDARD_ERRORS, gap
from validation.study import Study, main
from validation.timed import Row, ratio_row, say_ratios, timed
from validation.timed.cherry import cherry_trees, equation

GIBBS_DRAWS = 5000
STANDS, STAND_DRAWS, STANDS_BY_TREE = 10_000, 1000, 40


def run(study: Study) -> None:
    say_ratios(study, [*_nuts(study), *_gibbs(study), *_yield(study), *_imports()])
    profiles = pd.DataFrame([timed("-m", "validation.timed.phases").result for _ in range(3)])
    study.say("Where the whole NUTS process spends its time, before Python shuts down:")
    study.table(profiles.min().round(2).rename_axis("phase").to_frame("seconds"))


def _quickest(work: Callable[[], object], repeats: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def _nuts(study: Study) -> Iterator[Row]:
    def fit(*arguments: object):
        return timed("-m", "validation.timed.cherry", *arguments)

    for peer, count in (("Bambi", 31), ("PyMC", 100_000)):
        if importlib.util.find_spec(peer.lower()) is None:
            study.say(f"{peer} is not installed, so it was not timed.")
            continue
        libraries = ("bayesmens", peer.lower())
        # The libraries take turns, so that a slow spell of the machine falls on both.
        runs = [[fit(library, count) for library in libraries] for _ in range(3)]
        ours, theirs = (min(each, key=lambda run: run.seconds) for each in zip(*runs, strict=True))
        agreement = gap(ours.result["slope"], theirs.result["slope"], "mean")
        study.check(abs(agreement) < STANDARD_ERRORS, f"{peer} finds the same slope")
        if count == 31:
            yield ratio_row(
                "black cherry by NUTS, whole process", peer, ours.seconds, theirs.seconds, 2.5
            )
            yield ratio_row(
                "a further NUTS fit, on other data",
                peer,
                *(fit(library, count, "again").result["again"] for library in libraries),
                10,
            )
        else:
            yield ratio_row(
                "100,000 trees by NUTS, whole process",
                "PyMC, a row for each tree",
                ours.seconds,
                theirs.seconds,
                8,
            )


def _gibbs(study: Study) -> Iterator[Row]:
    if not (shutil.which("Rscript") and shutil.which("jags")):
        study.say("JAGS and R's rjags are not installed, so they were not timed.")
        return
    model = replace(equation(), priors={"b1": equation().priors["b1"]})
    for count, aim in ((31, 5), (3100, 100)):
        trees, settings = cherry_trees(count), Run("gibbs", GIBBS_DRAWS, 4, 1)
        posterior = model.sample(settings, trees).posterior
        effective = min(array_stats.ess(values.to_numpy()) for values in posterior.values())
        jags, slopes = max((_jags(trees, module) for module in ("base", "glm")), key=lambda r: r[0])
        study.check(
            abs(gap(posterior["b1"], slopes, "mean")) < STANDARD_ERRORS, "JAGS finds the same slope"
        )
        for label, work, goal in (
            ("", lambda t=trees, s=settings: model.sample(s, t), aim),
            (
                ", with diagnostics",
                lambda t=trees: model.fit(t, sampler="gibbs", draws=GIBBS_DRAWS, seed=1),
                None,
            ),
        ):
            rate = effective / _quickest(work)
            yield (
                f"Gibbs, effective draws, {count:,} trees{label}",
                "JAGS",
                f"{rate:,.0f}/s",
                f"{jags:,.0f}/s",
                rate / jags,
                goal,
            )


def _jags(trees: pd.DataFrame, module: str) -> tuple[float, np.ndarray]:
    """Effective draws a second for the worst parameter, and the slope's draws."""
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "trees.csv"), Path(folder, "draws.csv")
        trees.to_csv(data, index=False)
        command = [
            "Rscript",
            Path(__file__).parent / "timed" / "jags.R",
            data,
            str(GIBBS_DRAWS),
            module,
            out,
        ]
        seconds = float(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])
        draws = {
            name: values.to_numpy().reshape(4, -1) for name, values in pd.read_csv(out).items()
        }
    return min(map(array_stats.ess, draws.values())) / seconds, draws["b1"]


def _yield(study: Study) -> Iterator[Row]:
    tables = [bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees")]
    fit = bm.YieldModel().sample(Run("gibbs", STAND_DRAWS, 1, 1), *tables)
    rng = np.random.default_rng(1)
    stands = pd.DataFrame(
        {
            "age": rng.uniform(12, 30, STANDS),
            "site_index": rng.uniform(14, 20, STANDS),
            "planted": rng.uniform(1000, 2400, STANDS),
        }
    )
    some = fit.predict(stands[:STANDS_BY_TREE], seed=1).draws.isel(chain=0)
    ours = _quickest(lambda: fit.predict(stands, seed=1).total(), 2)
    start = time.perf_counter()
    by_tree = np.array(
        [_tree_by_tree(fit, some.isel(row=row), rng) for row in range(STANDS_BY_TREE)]
    )
    theirs = (time.perf_counter() - start) * STANDS / STANDS_BY_TREE
    gaps = [
        gap(some["volume"].to_numpy().sum(axis=1)[None], by_tree.sum(axis=0)[None], which)
        for which in ("mean", "sd")
    ]
    study.check(
        max(map(abs, gaps)) < STANDARD_ERRORS, "the tree-by-tree total has the same mean and SD"
    )
    yield ratio_row(
        "yield of 10,000 stands × 1,000 draws",
        f"tree by tree in NumPy, scaled from {STANDS_BY_TREE} stands",
        ours,
        theirs,
        30,
    )


def _tree_by_tree(fit, stand, rng: np.random.Generator) -> np.ndarray:
    """The paper's way to a volume, from the same parameter and stand draws."""
    names = ("stems", "dominant_height", "basal_area", "a", "b", "c")
    columns = [
        *(stand[name].to_numpy() for name in names),
        *(fit.posterior[n][0].to_numpy() for n in ("height", "volume")),
    ]
    totals = []
    for stems, dominant, basal_area, a, b, c, height, volume in zip(*columns, strict=True):
        log_dbh = np.log(a + b * rng.weibull(c, round(stems)))
        level = height[:4] @ [1, np.log(dominant), np.log(basal_area), np.log(stems)] + rng.normal(
            0, height[6]
        )
        log_dq = np.log(basal_area / stems * 40_000 / np.pi) / 2
        log_height = rng.normal(level + height[4] * (log_dbh - log_dq), height[5])
        totals.append(
            np.exp(
                rng.normal(volume[0] + volume[1] * log_dbh + volume[2] * log_height, volume[3])
            ).sum()
        )
    return np.array(totals)


def _imports() -> Iterator[Row]:
    pandas = _quickest(lambda: timed("-c", "import pandas"), 5)
    for work, code in (
        ("`import bayesmens`", "import bayesmens"),
        ("`bayesmens --help`", "from bayesmens.cli import main; main()"),
    ):
        ours = _quickest(lambda code=code: timed("-c", code, "--help"), 5)
        yield ratio_row(work, "`import pandas`", ours, pandas, 1)


if __name__ == "__main__":
    main(run)
