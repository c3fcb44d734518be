"""The posterior of the change between two cruises of the same plots.

Each draw uses one draw of the equation at both visits, so most of its error cancels. The sampling
error is that of the plots' differences. The missing heights are drawn for each visit by itself, and
the trees keep their departures from the equation.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmens.cruise.cells import Cells
from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.layout import RESPONSE
from bayesmens.cruise.pairing import Pairing
from bayesmens.cruise.propagation import Propagation
from bayesmens.cruise.sampling_error import SamplingError
from bayesmens.cruise.shares import adder, not_below_zero
from bayesmens.errors import warn
from bayesmens.inference.progress import working
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.surveys.change import Change
from bayesmens.tables.table import Array


class Visit(NamedTuple):
    """A cruise, and its height model's draws by sample."""

    compilation: Compilation
    height_draws: Mapping[str, Array]


class _Strata(NamedTuple):
    """A visit's amounts and the variance that single trees add: axes (amount, stratum, sample)."""

    means: Array
    scatter: Array


def sampled_change(earlier: Visit, later: Visit, pairing: Pairing, run: Run) -> Change:
    """Of every amount that both cruises have."""
    tract, main = later.compilation.tally.tract, next(iter(pairing.prefixes))
    then, now = pairing.visits(main)
    sampling = SamplingError(tract, now - then, run.part("change"))
    sampling.check_lonely_strata()
    old, new, widening = _propagated((earlier, later), pairing, sampling, run)
    noise = run.rng("change").standard_normal(new.means.shape[1:])
    variables = {}
    for amount, prefix in pairing.prefixes.items():
        i, j = (own.layout.amounts.index(amount) for own in (pairing.earlier, pairing.later))
        then, now = pairing.visits(amount)
        errors = sampling.main_errors * widening if amount == main else sampling.errors(now - then)
        before = old.means[i, pairing.strata]
        scatter = np.sqrt(new.scatter[j]) - np.sqrt(old.scatter[i, pairing.strata])
        by_stratum = new.means[j] - before + scatter * noise + errors
        whole = tract.weights @ by_stratum
        heavy = sampling.has_heavy_tails | (j >= RESPONSE and later.compilation.has_heavy_values)
        rows = {"difference": whole}
        if then.any():
            baseline = not_below_zero(tract.weights @ before, tract.weights @ sampling.errors(then))
            rows["ratio"] = (1 + whole / baseline).clip(0)
        strata = {"difference": by_stratum}
        if np.isfinite(area := tract.areas.sum()):
            rows["total_difference"] = area * whole
            strata["total_difference"] = tract.areas[:, None] * by_stratum
        for name, draws in rows.items():
            variables[prefix + name] = quantity(draws.reshape(run.shape), heavy=any(heavy))
        for name, draws in strata.items() if any(tract.labels) else ():
            shaped = draws.T.reshape(*run.shape, -1)
            coords = {"stratum": tract.labels}
            variable = quantity(shaped, coords, row=prefix + name, heavy=heavy)
            variables[f"{prefix}{name}_by_stratum"] = variable
    return Change(
        model=later.compilation.model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=pairing.estimated(),
        sample_stats=sampling.statistics,
        title=pairing.title,
    )


def _propagated(
    visits: tuple[Visit, Visit], pairing: Pairing, sampling: SamplingError, run: Run
) -> tuple[_Strata, _Strata, Array]:
    """Each visit's strata, and how much more the differences vary than the conventional ones."""
    samples, strata, chunks, adders = run.samples, [], [], []
    for number, (compilation, height_draws) in enumerate(visits):
        tract, cells = compilation.tally.tract, Cells.of(compilation.tally)
        tallied = adder(tract.stratum_of_plot, len(tract.labels), tract.plot_weights)
        means = np.repeat((compilation.on_plots @ tallied.T)[..., None], samples, axis=-1)
        strata.append(_Strata(means, np.zeros_like(means)))
        if (values := compilation.drawn_values(run)) is not None:
            # Two fits with one seed have like draws, and their errors must not cancel.
            order = run.rng("heights", number).permutation(samples)
            heights = {name: np.resize(v, samples)[order] for name, v in height_draws.items()}
            chunks.append(Propagation(compilation, cells, values, heights).chunks(run.part(number)))
            adders.append(adder(cells.stratum, len(tract.labels)))
    _warn_of_two_equations(*(visit.compilation for visit in visits))
    widening = np.ones(samples)
    if len(chunks) < len(visits):
        return strata[0], strata[1], widening
    with working("Carrying the errors to the change", total=samples) as report:
        for old, new in zip(*chunks, strict=True):
            for chunk, own, in_strata in zip((old, new), strata, adders, strict=True):
                own.means[RESPONSE:, :, chunk.samples] = [in_strata @ q for q in chunk.cells]
                own.scatter[RESPONSE:, :, chunk.samples] = [in_strata @ q for q in chunk.scatter]
            if pairing.earlier.layout.response == pairing.later.layout.response:
                widening[new.samples] = sampling.widening(new.plots - old.plots[pairing.plots])
            report(new.samples.stop)
    return strata[0], strata[1], widening


def _warn_of_two_equations(earlier: Compilation, later: Compilation) -> None:
    if earlier.tally.response and not later.has_equation_of(earlier):
        warn(
            "The two cruises do not use the same equation, so the change includes the difference "
            "between the equations, and its interval may not hold. Fit both with one."
        )
