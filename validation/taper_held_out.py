"""Taper on held-out stems of real forests, beside Kozak's (2004) equation by least squares."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import bayesmens as bm
from bayesmens.inference.cross_validation import assign_folds
from bayesmens.inference.run import Run
from validation.study import Study, main

STUMP, SAWLOG, FOLDS, SEED = 0.3, bm.Product("sawlog", top=20), 5, 1
SCORED, LEVELS = ["volume", "sawlog"], (50, 80, 95)
POOLED = ("pine", "alder and aspen", "sweetgum")
EUCALYPTUS_COLUMNS = {
    "TREE": "tree",
    "DBH": "dbh",
    "TH": "height",
    "hi": "section_height",
    "di_wb": "diameter",
}
# b0 to b5 and sigma, by R's lm; the package timbeR prints the same.
LOBLOLLY = (1.156570, -3.371854, 13.577924, -29.920916, 29.399350, -10.853272, 0.054688)


class Case(NamedTuple):
    sections: pd.DataFrame
    by: str
    options: dict


def cases(study: Study) -> dict[str, Case]:
    pine, ukraine, gum = (
        study.data(f"{n}_sections") for n in ("brazil_pine", "ukraine", "sweetgum")
    )
    gum = gum[["plot", "tree"]].assign(
        dbh=2.54 * gum["dbh_in"],
        height=0.3048 * gum["height_ft"],
        section_height=0.3048 * gum["section_height_ft"],
        diameter=2.54 * gum["diameter_in"],
    )
    eucalyptus = study.data("eucalyptus_sections").rename(columns=EUCALYPTUS_COLUMNS)
    inside = pine.assign(diameter=pine["diameter_inside_bark"]).query("diameter >= 0")
    return {
        "pine": Case(pine, "tree", {}),
        "alder and aspen": Case(possible(ukraine), "plot", {"group": "plot"}),
        "sweetgum": Case(gum, "plot", {"group": "plot", "breast_height": 1.3716}),
        "pine, under bark": Case(inside, "tree", {}),
        "eucalyptus": Case(possible(eucalyptus), "tree", {}),
    }


def possible(sections: pd.DataFrame) -> pd.DataFrame:
    """Less the stems that the library refuses: those with two sizes, or a section above the tip."""
    stems = sections.groupby("tree")
    one_size = (stems[["dbh", "height"]].transform("nunique") == 1).all(axis=1)
    return sections[one_size & (stems["section_height"].transform("max") <= sections["height"])]


def kozak(b: np.ndarray, dbh: np.ndarray, height: np.ndarray, level: np.ndarray) -> np.ndarray:
    z = level / height
    q = np.maximum(1 - np.cbrt(z), 1e-12)
    x = q / (1 - np.cbrt(1.3 / height))
    terms = (z**4, np.exp(-dbh / height), x**0.1, 1 / dbh, height**q, x)
    exponent = sum(k * term for k, term in zip(b[3:], terms, strict=True))
    return b[0] * dbh ** b[1] * height ** b[2] * x**exponent


def fit_kozak(sections: pd.DataFrame) -> np.ndarray:
    *sizes, diameter = sections[["dbh", "height", "section_height", "diameter"]].to_numpy().T
    start = [1, 1, 0, 0.4, -0.5, 0.4, 1, 0, 0]
    return least_squares(lambda b: kozak(b, *sizes) - diameter, start, method="lm").x


def kozak_volumes(b: np.ndarray, dbh: float, height: float) -> list[float]:
    """Of the stem and of its sawlog, by thin slices."""
    step = (height - STUMP) / 2000
    diameter = kozak(b, dbh, height, STUMP + step * (np.arange(2000) + 0.5))
    slices = np.pi / 4e4 * diameter**2 * step
    return [slices.sum(), slices[np.minimum.accumulate(diameter) >= SAWLOG.top].sum()]


def kozak_held_out(case: Case) -> pd.DataFrame:
    """Each stem's volumes, from the folds that the library uses."""
    sections = case.sections
    fold = assign_folds(sections[case.by].astype(str).to_numpy(), FOLDS, Run.of(seed=SEED))
    found = {}
    for k in range(FOLDS):
        b = fit_kozak(sections[fold != k])
        for tree in sections[fold == k].drop_duplicates("tree").itertuples():
            found[str(tree.tree)] = kozak_volumes(b, tree.dbh, tree.height)
    return pd.DataFrame.from_dict(found, orient="index", columns=SCORED)


def covered(scores: pd.DataFrame) -> dict[str, float]:
    return {f"{level}% covers": 100 * scores[f"covered_{level}"].mean() for level in LEVELS}


def check_against_r(study: Study, pine: pd.DataFrame) -> None:
    _, sawlog = kozak_volumes(fit_kozak(pine), 30, 24)
    study.check(abs(sawlog - 0.6181) < 1e-3, "Kozak's equation gives the sawlog that R's nls does")
    polynomial = bm.TaperEquation("polynomial").classical(study.data("loblolly_sections"))
    gap = np.abs(polynomial.summary()["estimate"].to_numpy() - LOBLOLLY).max()
    study.check(gap < 1e-6, "the polynomial has the coefficients of R's lm on the loblolly pines")


def run(study: Study) -> None:
    all_cases, rows, pooled = cases(study), {}, {}
    check_against_r(study, all_cases["pine"].sections)
    for name, case in list(all_cases.items())[: study.repeats(5, 1)]:
        model = bm.TaperEquation(**case.options)
        options = {"folds": FOLDS, "seed": SEED, "draws": study.repeats(500, 100)}
        scores = model.cross_validate(
            case.sections, by=case.by, products=[SAWLOG], stump=STUMP, **options
        )
        rival = kozak_held_out(case)
        dbh = case.sections.groupby(case.sections["tree"].astype(str))["dbh"].first()
        for quantity in SCORED:
            stems = scores.held_out.xs(quantity, level="quantity")
            if quantity == "sawlog":  # a thin tree's certain zero would flatter the intervals
                stems = stems[dbh[stems.index] > SAWLOG.top]
            errors = [p - stems["observed"] for p in (stems["estimate"], rival[quantity])]
            own, theirs = (np.sqrt((error**2).mean()) for error in errors)
            rows[name, quantity] = {
                "count": len(stems),
                "bias, %": 100 * errors[0].mean() / stems["observed"].mean(),
                "RMSE, m³": own,
                "over Kozak's": own / theirs,
                **covered(stems),
            }
            study.check(own <= 1.1 * theirs, f"{name}: {quantity} is within 10% of Kozak's error")
            if name in POOLED:
                pooled.setdefault(quantity, []).append(stems)
            if case.by == "plot":
                totals = scores.held_out_totals.xs(quantity, level="quantity")
                pooled.setdefault(f"plots' {quantity}", []).append(totals[totals["observed"] > 0])
        if name in POOLED:
            sections = scores.held_out.xs("diameter", level="quantity")
            pooled.setdefault("sections' diameter", []).append(sections[sections["observed"] > 0])
    for quantity, parts in pooled.items():
        together = pd.concat(parts)
        rows["the first three", quantity] = {"count": len(together), **covered(together)}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["stems", "quantity"])
    study.table(
        table.round(dict.fromkeys(table, 0) | {"bias, %": 1, "RMSE, m³": 4, "over Kozak's": 2})
    )
    for quantity in SCORED:
        share = table.loc[("the first three", quantity), "95% covers"]
        study.check(90 <= share <= 98, f"95% intervals cover 90–98% of stems' {quantity}")


if __name__ == "__main__":
    main(run)
