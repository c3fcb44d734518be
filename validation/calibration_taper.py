"""Simulation-based calibration of taper equations."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.priors import draw_prior
from bayesmens.inference.run import Run
from bayesmens.taper.design import TaperDesign
from validation.sbc import calibrate, draws_by_row
from validation.study import Study, main

STEMS, PLOTS = 12, 4
LOW_SECTIONS, SHARES = (0.1, 0.6, 2.0), (0.2, 0.32, 0.45, 0.6, 0.75, 0.9)
MODELS = {
    "over bark": {"bark": "over"},
    "under bark, by plot": {"bark": "under", "group": "plot"},
    "polynomial": {"bark": "over", "form": "polynomial"},
}
USUAL = {"level": 0.9, "tip": 0.8, "butt1": 0.1, "butt2": 0.1}
USUAL_POLYNOMIAL = {"b0": 1.05, "b1": -0.7}


def felled(rng: np.random.Generator) -> pd.DataFrame:
    """The stems and the heights of their sections. The diameters only hold a place."""
    dbh = rng.uniform(15, 45, (STEMS, 1))
    height = 12 + 0.3 * dbh + rng.uniform(-3, 3, dbh.shape)
    level = np.hstack([np.tile(LOW_SECTIONS, (STEMS, 1)), height * SHARES])
    tree = np.arange(STEMS)[:, None]
    columns = {"tree": tree, "plot": tree % PLOTS, "dbh": dbh, "height": height}
    columns |= {"section_height": level, "diameter": dbh * (1 - level / height) ** 0.6}
    return pd.DataFrame({n: np.broadcast_to(v, level.shape).ravel() for n, v in columns.items()})


def priors_for(design: TaperDesign) -> dict:
    usual = USUAL if design.basis.form == "spline" else USUAL_POLYNOMIAL
    priors: dict = {term: bm.Normal(usual.get(term, 0), 0.02) for term in design.terms}
    priors["sigma"] = bm.InverseGamma(4, 3 * 0.012**2)
    priors |= dict.fromkeys(design.sd_rows(), bm.HalfStudentT(30, 0.02))
    for factor in design.factors:
        priors |= dict.fromkeys(design.sd_rows(factor), bm.InverseGamma(6, 5 * 0.015**2))
    return priors


def trial(options: dict, rng: np.random.Generator, run: Run) -> tuple[dict, dict]:
    sections = felled(rng)
    design = bm.TaperEquation(**options).classical(sections).design
    priors = priors_for(design)
    truth = {row: draw_prior(row, prior, rng, 1).item() for row, prior in priors.items()}

    def effects(rows: list[str], count: int) -> np.ndarray:
        return rng.normal(0, [truth[row] for row in rows], (count, len(rows)))

    # Stem by stem, as prediction does it, and not through the matrix that the samplers are given.
    dbh, height, level = sections[["dbh", "height", "section_height"]].to_numpy().T
    by_size, _ = design.split(np.array([[truth[term] for term in design.terms]]))
    shape = design.features(dbh, height) @ by_size[:, 0]
    shape += effects(design.sd_rows(), STEMS)[sections["tree"]] @ design.basis.directions.T
    for factor in design.factors:
        by_plot = effects(design.sd_rows(factor), PLOTS)
        shape += by_plot[sections["plot"]] @ design.group_directions.T
        truth["plot_effect[0, fullness]"] = by_plot[0, design.basis.group_modes.index("fullness")]
    offset, columns = design.basis.fitted(level / height, height)
    ratio = rng.normal(offset + (columns * shape).sum(axis=1), truth["sigma"])
    model = bm.TaperEquation(**options, priors=priors)
    return truth, draws_by_row(model.sample(run, sections.assign(diameter=dbh * ratio)))


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(150, 80), "nuts": study.repeats(40, 15)}
    models = list(MODELS.items())[: study.repeats(3, 1)]
    tables = [calibrate(study, name, partial(trial, options), repeats) for name, options in models]
    study.table(pd.concat(tables))


if __name__ == "__main__":
    main(run)
