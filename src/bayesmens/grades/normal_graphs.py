"""The multivariate normal model in PyMC: a fast graph on its statistics, and the model in full."""

from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.grades.classical import GradeRegressions
from bayesmens.grades.normal import Whitened, covariance_prior
from bayesmens.inference.graph_priors import Tensor, location_logp, location_variable
from bayesmens.inference.log_density import Target
from bayesmens.inference.priors import Prior, location_prior, location_table
from bayesmens.inference.quantities import variable_name
from bayesmens.tables.table import Array

_MODE_ITERATIONS = 30


def normal_target(posterior: Whitened) -> Target:
    """The posterior of Z and of the triangular T with W = TT'."""
    terms, size = posterior.shape
    rows, columns = np.tril_indices(size, -1)
    # Where each cell of T is found in the vector (0, its diagonal, its lower triangle).
    cells = np.diag(1 + np.arange(size))
    cells[rows, columns] = 1 + size + np.arange(len(rows))
    precision, pull = _normal_stand_in(posterior)
    data: dict[str, Any] = {
        "cells": np.kron(np.eye(terms, dtype=int), cells),
        "df": posterior.df - np.arange(size, dtype=float),
        "terms": float(terms),
        "loadings": posterior.loadings,
        "priors": posterior.priors,
        "precision": precision,
        "pull": pull,
    }
    start = {
        "standard": np.zeros(terms * size),
        "raw_diagonal": np.zeros(size),
        "triangle": np.zeros(len(rows)),
    }
    return Target(normal_graph, data, start)


def normal_graph(data: SimpleNamespace) -> None:
    """Z is standardised by its posterior given W, so few logs or a prior make no funnel."""
    standard = pm.Flat("standard", shape=data.pull.shape)
    raw_diagonal = pm.Flat("raw_diagonal", shape=data.df.shape)
    triangle = pm.Flat("triangle", shape=(data.df.shape[0] * (data.df.shape[0] - 1) // 2,))
    log_diagonal = 0.5 * pt.log(data.df) + raw_diagonal / pt.sqrt(2 * data.df)
    entries = pt.concatenate([pt.zeros(1), pt.exp(log_diagonal), triangle])
    pm.Deterministic("entries", entries)

    factor = entries[data.cells]  # T, repeated down the diagonal for each term
    lower = pt.linalg.cholesky(factor @ factor.T + data.precision)
    centre = pt.linalg.solve_triangular(lower, data.pull, lower=True, b_ndim=1)
    shift = pt.linalg.solve_triangular(lower.T, centre + standard, lower=False, b_ndim=1)
    pm.Deterministic("shift", shift)

    squares = (entries**2).sum() + ((shift[:, None] * factor).sum(axis=0) ** 2).sum()
    pm.Potential("wishart", ((data.df + data.terms) * log_diagonal).sum() - 0.5 * squares)
    pm.Potential("prior", location_logp((data.loadings * shift).sum(axis=1), data.priors))
    pm.Potential("jacobian", -pt.log(pt.diagonal(lower)).sum())


def normal_parameters(
    posterior: Whitened, target: Target, values: Mapping[str, Array]
) -> tuple[Array, Array]:
    """B and Σ, from the graph's draws."""
    size = posterior.shape[1]
    shifts = values["shift"].reshape(*values["shift"].shape[:-1], *posterior.shape)
    cells = np.asarray(target.data["cells"])[:size, :size]
    return posterior.parameters(shifts, values["entries"][..., cells])


def _normal_stand_in(posterior: Whitened) -> tuple[Array, Array]:
    """The priors' precision and pull on Z, with each Student-t matched near the mode."""
    loadings, (centre, inverse_scale, df) = posterior.loadings, posterior.priors.T
    shift = np.zeros(loadings.shape[1])
    for _ in range(_MODE_ITERATIONS):
        squared = ((loadings @ shift - centre) * inverse_scale) ** 2
        softening = np.divide(df + 1, df + squared, out=np.ones_like(df), where=df > 0)
        weighted = loadings.T * inverse_scale**2 * softening
        precision, pull = weighted @ loadings, weighted @ centre
        shift = np.linalg.solve(precision + posterior.df * np.eye(len(shift)), pull)
    return precision, pull


def normal_model(
    regressions: GradeRegressions, priors: Mapping[str, Prior], design: Array, shares: Array
) -> pm.Model:
    """The model with an observed vector of shares for each log; the last grade is implied."""
    grades, terms = regressions.grades, list(regressions.coefficients.index)
    coords = {"log": np.arange(len(design)), "term": terms, "grade": grades}
    with pm.Model(
        coords=coords | {"free_grade": grades[:-1], "other_grade": grades}, model=None
    ) as model:
        names = [f"{grade}[{term}]" for term in terms for grade in grades[:-1]]
        free = pt.stack(
            [location_variable(variable_name(n), location_prior(priors, n)) for n in names]
        ).reshape((len(terms), len(grades) - 1))
        last = np.eye(len(terms))[0] - free.sum(axis=1)
        whole = pt.concatenate([free, last[:, None]], axis=1)
        pm.Deterministic("coefficients", whole, dims=("term", "grade"))
        last_priors = [location_prior(priors, f"{grades[-1]}[{term}]") for term in terms]
        if any(last_priors):
            pm.Potential("last_grade_prior", location_logp(last, location_table(last_priors)))

        factor = _precision_factor(priors, len(grades))
        to_all = np.column_stack([np.eye(len(grades) - 1), -np.ones(len(grades) - 1)])
        root = pt.linalg.solve(factor, to_all)
        pm.Deterministic("sigma", pt.sqrt((root**2).sum(axis=0)), dims="grade")
        pm.Deterministic("covariance", root.T @ root, dims=("grade", "other_grade"))
        predictors = pm.Data("predictors", design, dims=("log", "term"))
        expected = pm.Deterministic("expected_shares", predictors @ whole, dims=("log", "grade"))
        pm.MvNormal(
            "shares",
            expected[:, :-1],
            cov=root[:, :-1].T @ root[:, :-1],
            observed=shares[:, :-1],
            dims=("log", "free_grade"),
        )
    return model


def _precision_factor(priors: Mapping[str, Prior], grades: int) -> Tensor:
    """A matrix F with Σ⁻¹ = FF', by Bartlett's decomposition or its improper limit."""
    df, products = covariance_prior(priors, grades)
    size = grades - 1
    diagonal_df = df - np.arange(size)
    below = np.tril_indices(size, -1)
    factor, scale = pt.zeros((size, size)), np.eye(size)
    pm.modelcontext(None).add_coords(
        {"bartlett_row": range(size), "bartlett_cell": range(len(below[0]))}
    )
    if products.any():
        diagonal = pt.sqrt(pm.ChiSquared("bartlett_diagonal", diagonal_df, dims="bartlett_row"))
        scale = np.linalg.cholesky(np.linalg.inv(products[:-1, :-1]))
    else:
        # Improper, as pm.Flat is. For two grades it is flat itself.
        kind = pm.Flat if size == 1 else partial(pm.CustomDist, logp=lambda log: diagonal_df * log)
        log_diagonal = kind("bartlett_log_diagonal", dims="bartlett_row")
        pm.Deterministic("covariance_prior", pt.dot(diagonal_df, log_diagonal))
        diagonal = pt.exp(log_diagonal)
    if size > 1:
        kind = pm.Normal if products.any() else pm.Flat
        factor = factor[below].set(kind("bartlett_triangle", dims="bartlett_cell"))
    return pt.dot(scale, factor + pt.diag(diagonal))
