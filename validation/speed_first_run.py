"""From empty caches and with warm ones: bayesmens beside Bambi, and beside its first release."""

import compileall
import importlib.util
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tests.support import STANDARD_ERRORS, gap
from validation.study import Study, main
from validation.timed import Row, Timing, ratio_row, say_ratios, timed

FIRST_RELEASE = "370d9ab"
STANDS = 2000


def run(study: Study) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        say_ratios(study, [*_beside_bambi(study, folder), *_beside_release(study, folder)])


def _caches(folder: Path) -> dict[str, str]:
    """An environment whose compiled code is all in this folder."""
    return {
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }


def _beside_bambi(study: Study, folder: Path) -> Iterator[Row]:
    if importlib.util.find_spec("bambi") is None:
        study.say("Bambi is not installed, so it was not timed.")
        return
    study.data("rucamanque_volume").to_csv(folder / "trees.csv", index=False)

    def both(group: str, *more: str) -> list[Timing]:
        return [
            timed(
                *("-m", "validation.timed.pooled", library, folder / "trees.csv", group, *more),
                **_caches(folder / f"{library} {group}"),
            )
            for library in ("bayesmens", "bambi")
        ]

    for group, name, aim in (("-", "with no groups", 2), ("species", "by species", 1)):
        ours, theirs = both(group)
        agreement = gap(ours.result["slope"], theirs.result["slope"], "mean")
        study.check(abs(agreement) < STANDARD_ERRORS, f"Bambi finds the same slope {name}")
        yield ratio_row(f"NUTS {name}, empty caches", "Bambi", ours.seconds, theirs.seconds, aim)
    # The libraries take turns, so that a slow spell of the machine falls on both.
    runs = zip(*(both("species") for _ in range(2)), strict=True)
    warm = [min(one.seconds for one in own) for own in runs]
    yield ratio_row("NUTS by species, warm caches, whole process", "Bambi", *warm, 3)
    again = [one.result["again"] for one in both("species", "again")]
    yield ratio_row("NUTS by species, a further fit", "Bambi", *again, 10)


def _beside_release(study: Study, folder: Path) -> Iterator[Row]:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE, "src"], capture_output=True)
    if archive.returncode:
        study.say("This is not a clone with the first release in it, so that was not timed.")
        return
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    compileall.compile_dir(folder / "src", quiet=1)  # as an install would
    paths = {"now": os.environ.get("PYTHONPATH", ""), "then": str(folder / "src")}

    def both(stands: int) -> list[Timing]:
        return [
            timed(
                "-m", "validation.timed.estate", stands, PYTHONPATH=path, **_caches(folder / name)
            )
            for name, path in paths.items()
        ]

    first = [one.seconds for one in both(0)]
    yield ratio_row("a yield fit and prediction by Gibbs, empty caches", "0.1.0", *first, 2)
    ours, theirs = (one.result for one in both(STANDS))
    agreement = gap(ours["total"], theirs["total"], "mean")
    study.check(abs(agreement) < STANDARD_ERRORS, "the first release finds the same total")
    work = f"the total of {STANDS:,} stands × 4,000 draws"
    yield ratio_row(work, "0.1.0", ours["seconds"], theirs["seconds"], 5)


if __name__ == "__main__":
    main(run)
