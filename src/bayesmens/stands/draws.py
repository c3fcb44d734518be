"""From a yield model's labelled posterior to the arrays that its predictions run on.

Each equation is one vector: its coefficients, then sigma, then the SDs of its groups.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.curves import Curves
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.grouping import warn_of_near_misses
from bayesmens.inference.linear import FittedEffects, RowNames
from bayesmens.inference.linear.regression import GROUP_PRIOR_DF
from bayesmens.inference.priors import HalfStudentT, Parameters, coefficient_prior, sd_prior
from bayesmens.inference.quantities import flat_draws
from bayesmens.inference.tails import is_heavy, tail_df
from bayesmens.stands.chain import Chain
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.context import StandContext
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.effects import Shift, StandEffects
from bayesmens.stands.equation import Equation, split_terms
from bayesmens.stands.system import group_dim
from bayesmens.tables.table import Array
from bayesmens.taper.assortments import Assortments
from bayesmens.taper.yields import Yields


def chain_of(posterior: xr.Dataset, classical: YieldClassical, seed: int) -> Chain:
    """The draws of the whole system, less the covariates and groups."""
    model, count = classical.model, posterior.sizes["chain"] * posterior.sizes["draw"]
    equations = {name: _split(posterior, name)[0] for name in classical.fitted}
    plot_sd = np.zeros(count)
    volume = given_volume(model, seed, count)
    if "height" in equations:
        # Heights are only averaged over, so the SD of their errors is all that counts.
        heights, spread = equations["height"], np.sqrt(model.errors.moment(2))
        equations["height"] = replace(heights, sigma=spread * heights.sigma)
        terms, sds = _labels(posterior, "height")
        plot_sd = flat_draws(posterior["height"])[:, len(terms) + 1] if sds else plot_sd
    if "volume" in posterior:
        draws = flat_draws(posterior["volume"]).T
        volume = Curves(
            form=model.own_volume_model.equation_form,
            power=0.0,
            coefficients=draws[:-1],
            sigma=draws[-1],
            errors=model.errors,
        )
    return replace(
        classical.chain(),
        equations=equations,
        plot_sd=plot_sd,
        volume=volume,
        heavy=_heavy_equations(posterior, classical),
    )


def given_volume(
    model: YieldDescription, seed: int, count: int | None = None
) -> Curves | Yields | None:
    """The draws of the model's ``volume``. A pooled one is applied as to an unseen group."""
    if model.volume is None:
        return None
    if isinstance(model.volume, Assortments):
        yields = replace(model.volume.yields(model.units), seed=seed)
        return yields.resized(count) if count else yields
    curves = model.volume.curves(model.units)
    curves = curves.resized(count) if count else curves
    return replace(curves, coefficients=curves.group_coefficients("", seed))


def in_new_groups(chain: Chain, posterior: xr.Dataset, errors: ErrorLaw) -> Chain:
    """For a stand that shares no group: its residuals are normal, and take in the groups' too."""
    equations, plot_sd = dict(chain.equations), chain.plot_sd
    for name, equation in chain.equations.items():
        sds = flat_draws(posterior[name])[:, len(_labels(posterior, name)[0]) + 1 :]
        between = np.square(sds).sum(axis=1)
        if name == "height":
            plot_sd = np.sqrt(between)
        else:
            sigma = np.sqrt(errors.moment(2) * equation.sigma**2 + between)
            equations[name] = replace(equation, sigma=sigma)
    return replace(chain, equations=equations, plot_sd=plot_sd)


def effects_of(
    posterior: xr.Dataset, classical: YieldClassical, context: StandContext, seed: int
) -> StandEffects:
    """What the covariates and groups of some stands add. A site index takes the site curve's."""
    shifts = {}
    for name in classical.fitted:
        if name == "dominant_height":
            continue
        factors = {
            factor: _effects(posterior, name, factor, labels)
            for factor, labels in context.groups.items()
            if group_dim(name, factor) in posterior.dims
        }
        if (slopes := _split(posterior, name)[1]) or factors:
            shifts[name] = Shift(slopes, factors)
    return StandEffects(context, shifts, classical.model.errors, seed)


def warn_of_misspelt_groups(posterior: xr.Dataset, context: StandContext) -> None:
    """Warn of labels that are nearly those of fitted groups."""
    for factor, labels in context.groups.items():
        dims = {group_dim(str(name), factor) for name in posterior} & {*posterior.dims}
        if dims:
            warn_of_near_misses(labels[labels != ""], np.hstack([posterior[dim] for dim in dims]))


def parameters_of(posterior: xr.Dataset) -> dict[str, Parameters]:
    """The rows of each equation."""
    found = {}
    for name in map(str, posterior):
        if f"{name}_term" in posterior.dims:
            terms, sds = _labels(posterior, name)
            row = RowNames(name + "[{}]").row
            found[name] = Parameters(list(map(row, terms)), list(map(row, ("sigma", *sds))))
    return found


def _labels(posterior: xr.Dataset, name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """An equation's terms, and its groups' SDs."""
    labels = tuple(map(str, posterior[f"{name}_term"].to_numpy()))
    return labels[: labels.index("sigma")], labels[labels.index("sigma") + 1 :]


def _split(posterior: xr.Dataset, name: str) -> tuple[Equation, dict[str, Array]]:
    terms, draws = _labels(posterior, name)[0], flat_draws(posterior[name]).T
    return split_terms(terms, draws, draws[len(terms)])


def _effects(posterior: xr.Dataset, name: str, factor: str, labels: Array) -> FittedEffects:
    """Only of the groups that have these labels, for they may be sent to workers."""
    names = RowNames(name + "[{}]")
    sd_name = f"{factor}_sd"
    dim = group_dim(name, factor)
    wanted = posterior[[names.standard_effects(sd_name)]]
    wanted = wanted.isel({dim: wanted.indexes[dim].isin(labels)})
    sds = flat_draws(posterior[name].sel({f"{name}_term": sd_name}))
    return FittedEffects.from_posterior(wanted, names, [sd_name], sds)


def _heavy_equations(posterior: xr.Dataset, classical: YieldClassical) -> frozenset[str]:
    """Those with too few rows or groups for the exponential of their t to have a usable SD."""
    model, heavy = classical.model, set()
    counts = {name: fit.count for name, fit in classical.equations.items()} | {**classical.unsolved}
    if isinstance(classical.volume, EquationClassical) and model.volume is None:
        counts["volume"] = classical.volume.least_squares.count
    for name, (locations, _) in parameters_of(posterior).items():
        priors = [coefficient_prior(model.priors, row) for row in locations]
        sigma_prior = sd_prior(model.priors, f"{name}[sigma]")
        dfs = [tail_df(counts[name] - len(priors), sigma_prior, priors)]
        for factor in classical.factors:
            if groups := posterior.sizes.get(group_dim(name, factor.name)):
                prior = sd_prior(model.priors, f"{name}[{factor.name}_sd]")
                prior = prior or HalfStudentT(GROUP_PRIOR_DF, 1)
                dfs.append(tail_df(groups - 1, prior, priors[:1]))
        if is_heavy(min(dfs), "exponential"):
            heavy.add(name)
    if model.volume is not None and model.volume.has_heavy_predictions():
        heavy.add("volume")
    return frozenset(heavy)
