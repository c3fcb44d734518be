"""Plots of any fit's draws: beside the priors, and chain by chain."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.display import with_unit
from bayesmens.inference.fit import Fit
from bayesmens.inference.priors import (
    Normal,
    Prior,
    StudentT,
    log_prior_density,
    prior_rows,
)
from bayesmens.inference.quantities import as_rows
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, CLASSICAL, PRIOR, plot, require
from bayesmens.presentation.family import report_of
from bayesmens.tables.table import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12
_MOST_TRACES = 6


@plot
def plot_priors(fit: Fit, rows: Sequence[str] | None = None) -> "Figure":
    """Prior, likelihood and posterior, each scaled to unit area.

    The likelihood is the t distribution of the estimate from the data alone, and is drawn for
    coefficients and means. ``rows`` defaults to the quantities that were given a prior.
    """
    from scipy import stats

    report = report_of(fit)
    draws = _varying_draws(fit)
    with_priors = [name for name in prior_rows(fit.model.priors) if name in draws]
    if rows is None and not with_priors:
        raise DataError("No row of the summary was given a prior. Name the rows to plot.")
    names = chosen_rows(rows or with_priors[:MOST_PANELS], list(draws), (), MOST_PANELS)
    figure, axes = canvas.panels(len(names), height=3.0)
    for one, name in zip(axes, names, strict=True):
        values = draws[name].ravel()
        prior = fit.model.prior_on(name)
        likelihood = None
        ends = list(np.quantile(values, [0.001, 0.995]))
        if found := _data_alone(fit, name):
            likelihood = stats.t(*found)
            ends += list(likelihood.ppf([0.005, 0.995]))
        if isinstance(prior, Normal | StudentT):
            # A vague prior would squeeze the rest into a spike.
            scale = prior.sd if isinstance(prior, Normal) else prior.scale
            reach = np.ptp(ends)
            ends += [prior.mean + side * 3 * scale for side in (-1, 1) if scale < reach]
        grid = np.linspace(min(ends), max(ends), 600)
        inside = values[(values >= grid[0]) & (values <= grid[-1])]
        density = stats.gaussian_kde(inside)(grid) * len(inside) / len(values)
        if prior is not None:
            height = prior_density(prior, grid, "variance[" in name)
            one.plot(grid, height, ":", color=PRIOR, lw=2, label="Prior")
        if likelihood is not None:
            one.plot(grid, likelihood.pdf(grid), "--", color=CLASSICAL, label="Likelihood")
        one.fill_between(grid, density, color=BAYESIAN, alpha=0.3, lw=0, label="Posterior")
        one.set(xlabel=with_unit(name, report.unit(name)), ylabel="Density", yticks=[])
        one.set_ylim(bottom=0)
    if rows is None:
        name_left_out(figure, with_priors[MOST_PANELS:])
    canvas.legend_above(figure)
    return figure


@plot
def plot_traces(fit: Fit, rows: Sequence[str] | None = None) -> "Figure":
    """Each chain's draws in order, with divergences marked. Good chains overlap like noise.

    By default up to six rows: the one with the lowest effective sample size, and the main results.
    """
    report = report_of(fit)
    draws = _varying_draws(fit)
    diagnostics = fit.diagnostics()
    worst = diagnostics["ess_bulk"].dropna().nsmallest(1).index
    main = report.main_rows[: _MOST_TRACES - 1]
    names = chosen_rows(rows, list(draws), [*main, *worst], _MOST_TRACES)
    figure, axes = canvas.panels(len(names), height=2.0)
    statistics: Any = {} if fit.sample_stats is None else fit.sample_stats
    diverging = np.asarray(statistics.get("diverging", False))
    for one, name in zip(axes, names, strict=True):
        kept = canvas.spread_evenly(fit.run.draws)
        for i, chain in enumerate(draws[name]):
            colour = canvas.SERIES[i % len(canvas.SERIES)]
            one.plot(kept, chain[kept], color=colour, lw=0.4, alpha=0.7, rasterized=True)
        if diverging.any():
            one.plot(np.nonzero(diverging)[1], draws[name][diverging], "kx")
        r_hat, ess = diagnostics.loc[name, ["r_hat", "ess_bulk"]]
        scores = f"\nR-hat {r_hat:.3f}, ESS {ess:,.0f}" if np.isfinite(r_hat) else ""
        one.set(title=name + scores, xlabel="Draw", ylabel=report.unit(name))
    return figure


def name_left_out(figure: "Figure", rows: Sequence[str]) -> None:
    """Say under a figure which rows it had no room for."""
    if rows:
        figure.supxlabel(f"Not drawn: {listing(rows, 3)}. Name them in rows=.", fontsize=9)


def _varying_draws(fit: Fit) -> dict[str, Array]:
    names, values, _ = as_rows(require(fit, Fit, "a fit").posterior)
    return {name: v for name, v in zip(names, values, strict=True) if np.ptp(v) > 0}


def chosen_rows(
    rows: Sequence[str] | None, known: list[str], first: Sequence[str], most: int
) -> list[str]:
    """The ``rows`` that were asked for; or up to ``most``, starting with ``first``."""
    if rows is None:
        rows = list(dict.fromkeys([*(name for name in first if name in known), *known]))[:most]
    names = [rows] if isinstance(rows, str) else list(rows)
    if not names:
        raise DataError("There are no draws that vary, so there is nothing to plot.")
    for name in names:
        check_choice("row", name, known)
    return names


def _data_alone(fit: Fit, name: str) -> tuple[float, float, float] | None:
    """The degrees of freedom, estimate and standard error that the data give without priors."""
    if fit.classical is None or name not in fit.classical.estimates.index:
        return None
    estimate, sd, df, interval = fit.classical.estimates.loc[name]
    influence = fit.prior_influence
    if name in influence.index:  # this one allows for groups
        estimate, sd = influence.loc[name, ["data_estimate", "data_sd"]]
    return (df, estimate, sd) if interval == "t" and sd > 0 else None


def prior_density(prior: Prior, grid: Array, is_variance: bool) -> Array:
    """A prior's density; that of a scale is of the variance or of the SD."""
    if isinstance(prior, Normal | StudentT):
        return np.exp(log_prior_density(prior, grid))
    positive = np.where(grid > 0, grid, np.nan)
    sd = np.sqrt(positive) if is_variance else positive
    of_sd = np.exp(log_prior_density(prior, sd))
    return of_sd / (2 * sd) if is_variance else of_sd
