"""Convergence diagnostics, and the verdict on them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import ConvergenceWarning, listing, warn
from bayesmens.inference.quantities import as_rows
from bayesmens.inference.raftery_lewis import raftery_lewis
from bayesmens.tables.table import Array

# For ArviZ's names of sample statistics, where nutpie has others.
NUTPIE_NAMES = {"tree_depth": "depth", "reached_max_treedepth": "maxdepth_reached"}
_COLUMNS = ("r_hat", "ess_bulk", "ess_tail", "mcse", "rl_burn_in", "rl_total", "rl_dependence")
_MOST_R_HAT = 1.01
_LEAST_ESS = 400
_LEAST_DRAWS = 4
_LEAST_ENERGY_FRACTION = 0.2  # Stan's limit


def diagnose(draws: xr.Dataset) -> pd.DataFrame:
    """R-hat, ESS, the mean's Monte Carlo error and Raftery–Lewis, by row. Constants get NaN."""
    names, values, _ = as_rows(draws)
    rows = [_diagnose_row(chains) for chains in values]
    return pd.DataFrame(rows, index=pd.Index(names, name="quantity"), columns=_COLUMNS)


def convergence_problems(
    table: pd.DataFrame, draws: xr.Dataset, sample_stats: xr.Dataset | None
) -> list[str]:
    """What is wrong with a run, one phrase for each kind of fault."""
    count = draws.sizes["chain"] * draws.sizes["draw"]
    faults = {
        f"R-hat is above {_MOST_R_HAT}": table["r_hat"] > _MOST_R_HAT,
        f"ESS is below {_LEAST_ESS}": table[["ess_bulk", "ess_tail"]].min(axis=1) < _LEAST_ESS,
        f"Raftery–Lewis asks for more than the {count} draws": table["rl_total"] > count,
    }
    problems = [
        f"{fault} for {listing(table.index[rows], 5)}"
        for fault, rows in faults.items()
        if rows.any()
    ]
    names, values, _ = as_rows(draws)
    if broken := [
        name for name, own in zip(names, values, strict=True) if not np.isfinite(own).all()
    ]:
        problems.append(f"some draws of {listing(broken, 5)} are not finite")
    if draws.sizes["draw"] < _LEAST_DRAWS:
        problems.append("there are too few draws to judge convergence")
    stats = {} if sample_stats is None else sample_stats
    if "diverging" in stats and (divergences := int(stats["diverging"].sum())):
        problems.append(f"NUTS had {divergences} divergences")
    if (
        "reached_max_treedepth" in stats
        and (deep := int(stats["reached_max_treedepth"].sum())) > count / 100
    ):
        problems.append(f"NUTS reached its greatest tree depth {deep} times")
    for name in (name for name in map(str, stats) if name.startswith("energy")):
        if (fraction := _least_energy_fraction(stats[name].to_numpy())) < _LEAST_ENERGY_FRACTION:
            problems.append(f"the fraction of missing information in {name} is only {fraction:.2f}")
    if "box_misses" in stats and (misses := int(stats["box_misses"].sum())) > count / 100:
        problems.append(f"the ratio-of-uniforms box was too small {misses} times")
    return problems


def warn_of_problems(problems: list[str]) -> None:
    """Pass `convergence_problems` on to the user."""
    if problems:
        warn(
            f"The sampler may not have converged: {'; '.join(problems)}. "
            "See diagnostics(), and try more draws; for divergences, a higher target_accept.",
            ConvergenceWarning,
        )


def _diagnose_row(chains: Array) -> list[float]:
    from arviz_stats.base import array_stats

    finite = np.isfinite(chains).all()
    if not finite or chains.shape[1] < _LEAST_DRAWS or _is_constant(chains):
        return [np.nan] * len(_COLUMNS)
    # ArviZ takes a spread below 1e-15 for a constant, which a coefficient of (D²H)² can have.
    spread = np.ptp(chains)
    scaled = chains / spread
    with np.errstate(all="ignore"):
        mixing = [
            array_stats.rhat(scaled) if len(chains) > 1 else np.nan,
            array_stats.ess(scaled, method="bulk"),
            array_stats.ess(scaled, method="tail", prob=(0.05, 0.95)),
            array_stats.mcse(scaled, method="mean") * spread,
        ]
    lengths = [raftery_lewis(chain, q) for chain in chains for q in (0.025, 0.975)]
    worst = np.fmax.reduce([(run.burn_in, run.total, run.dependence) for run in lengths])
    return [*map(float, mixing), *worst]


def _least_energy_fraction(energy: Array) -> float:
    """Betancourt's E-BFMI in the worst chain; a short one cannot be judged."""
    if energy.shape[1] < _LEAST_ESS:
        return 1.0
    return float(np.min(np.square(np.diff(energy, axis=1)).mean(axis=1) / energy.var(axis=1)))


def _is_constant(chains: Array) -> bool:
    return bool(np.ptp(chains) <= 1e-13 * np.abs(chains).max())
