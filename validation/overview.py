"""Gather the held-out coverage of the other studies, from their pages, into one table."""

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd

from validation.study import DOCS, Study, main

PAGES = DOCS / "validation"
LEVELS = ("50%", "80%", "95%")


class Source(NamedTuple):
    """A line of the overview: the first row that starts with ``cells``, and its three columns."""

    what: str
    page: str
    study: str
    cells: tuple[str, ...]
    columns: tuple[str | None, ...] = LEVELS
    scale: float = 1  # 100 where the study gives shares


def _sources() -> Iterator[Source]:
    chave = partial(Source, page="equations", study="tropical_biomass", scale=100)
    for what, form, kind in (
        ("a tropical tree's biomass, at an unseen site", "proportional", "trees"),
        ("the total of that site's trees", "proportional", "totals"),
        ("the same, with a free exponent", "free exponent", "totals"),
    ):
        columns = tuple(f"{kind} {level[:2]}" for level in LEVELS)
        yield chave(what, cells=(form, "by site"), columns=columns)
    for what, quantity in (
        ("a stem's volume, by taper", "volume"),
        ("its sawlog", "sawlog"),
        ("the total volume of a plot's stems", "plots' volume"),
    ):
        columns = tuple(f"{level} covers" for level in LEVELS)
        yield Source(what, "taper", "taper_held_out", ("the first three", quantity), columns)
    stands = partial(Source, page="yield", scale=100)
    yield stands(
        "a radiata pine stand's volume",
        study="radiata",
        cells=("volume", "likelihood"),
        columns=("coverage_50", None, "coverage_95"),
    )
    for data, group in (("black pine", "district"), ("eucalyptus", "stand")):
        what = f"the total volume of a {data} {group}"
        yield stands(what, study="yield_groups", cells=(data, "volume"))
    for quantity in ("dominant_height", "basal_area", "volume", "stems"):
        what = f"a plot's projected {quantity.replace('_', ' ')}"
        yield Source(what, "growth", "growth_held_out", (quantity, "all"), ("50%", None, "95%"))
    by_size = "ratio to size, posterior"
    for what, study, *cells in (
        ("basal area, from strata of two plots", "strata", "SCBI basal area, 16 × 2", "posterior"),
        ("a patchy species, from the same", "strata", "Bartlett spruce, 8 × 2", "posterior"),
        ("basal area, from unequal clusters", "clusters", "SCBI basal area, log SD 1", by_size),
        ("skewed volume, from the same", "clusters", "Douglas-fir volume, log SD 0.5", by_size),
        ("change, from 20 plots", "ratios", "SCBI change, 20", "posterior"),
        (
            "biomass, by regression on 10 plots",
            "ratios",
            "Bartlett regression, 10",
            "robust posterior",
        ),
    ):
        yield Source(f"a forest's mean: {what}", "surveys", f"survey_{study}", tuple(cells))
    for what, census in (
        ("biomass", "Bartlett biomass on Landsat wetness, 8 bands"),
        ("skewed volume", "Douglas-fir volume alone, 25 squares"),
    ):
        yield Source(f"a small area's mean: {what}", "small-areas", "small_areas", (census,))


def _coverage(source: Source) -> list[str]:
    text = (PAGES / f"{source.page}.md").read_text(encoding="utf-8")
    block = text.partition(f"<!-- {source.study} -->")[2].partition(f"<!-- /{source.study} -->")[0]
    for table in re.findall(r"(?:^\|.*\n)+", block, re.MULTILINE):
        header, _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        for row in rows:
            if tuple(row[: len(source.cells)]) == source.cells and source.columns[0] in header:
                cells = (name and row[header.index(name)].split()[0] for name in source.columns)
                return [f"{source.scale * float(cell):.0f}" if cell else "" for cell in cells]
    raise LookupError(f"{source.page}.md has no row {source.cells} in {source.study}")


def run(study: Study) -> None:
    rows = {f"[{source.what}]({source.page}.md)": _coverage(source) for source in _sources()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=LEVELS)
    study.table(table.rename_axis("the interval is for"))


if __name__ == "__main__":
    main(run)
