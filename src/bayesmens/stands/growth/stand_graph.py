"""The whole growth model in PyMC, with measured plots run forwards to volume.

The paths are the very code that `predict` runs, on tensors.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.linear.generative import add_regression
from bayesmens.inference.quantities import variable_name
from bayesmens.stands.chain import Chain
from bayesmens.stands.growth.anchors import anchored
from bayesmens.stands.growth.design import State
from bayesmens.stands.growth.effects import FactorDraws, ProjectedEffects
from bayesmens.stands.growth.generative import Tensors, add_equation
from bayesmens.stands.growth.paths import processes_of, walk
from bayesmens.stands.growth.requests import Plot, Requests
from bayesmens.stands.growth.system import GrowthSystem
from bayesmens.stands.stand_graph import linked_chain
from bayesmens.tables.table import Array

_DIM = "stand"


def growth_model(system: GrowthSystem, requests: Requests | None) -> pm.Model:
    """Every fitted equation with its observed rows, and perhaps the projection of some plots."""
    with pm.Model(model=None) as generative:
        parameters = {name: add_equation(equation) for name, equation in system.equations.items()}
        regressions = system.all_regressions()
        of_structure = {
            name: add_regression(regression, f"log_{name}", row_dim=f"log_{name}_row")
            for name, regression in regressions.items()
        }
        if requests is not None:
            generative.add_coord(_DIM, list(requests.wanted.rows))
            plots = {label: _with_data(plot) for label, plot in requests.plots.items() if plot.ages}
            requests = replace(requests, plots={**requests.plots, **plots})
            state = _add_states(system, parameters, requests)
            structure = system.classical.structure
            if structure is not None and "basal_area" in state:
                chain, _ = linked_chain(structure, regressions, of_structure)
                _add_yields(chain, system.classical.fading, requests, state)
    return generative


class _Variables:
    """The `Chance` of a graph: each value that is asked for is a new random variable."""

    is_fresh = True

    def __init__(self, owner: str) -> None:
        self._owner, self._counts = owner, Counter[str]()

    def normal(self, name: str, leg: int = 0) -> Tensor:
        return pm.Normal(self._named(name))

    def gamma(self, name: str, shape: Tensor, leg: int = 0) -> Tensor:
        return pm.Gamma(self._named(name), shape, 1)

    def happens(self, name: str, probability: Tensor) -> Tensor:
        return pm.Bernoulli(self._named(name), probability)

    def share(self, own: Tensor, other: Tensor) -> Tensor:
        return pm.Beta(self._named("share"), own, other)

    def _named(self, name: str) -> str:
        self._counts[name] += 1
        return variable_name(f"stand.{self._owner}: {name} {self._counts[name]}")


def _with_data(plot: Plot) -> Plot:
    """With the last visit's sizes and stems as ``pm.Data``, such as ``stand.A: measured stems``."""
    *earlier, last = plot.visits
    data = {
        name: pm.Data(variable_name(f"stand.{plot.label}: measured {name}"), last.state[name])
        for name in ("dominant_height", "stems", "basal_area")
        if name in last.state
    }
    return replace(plot, visits=(*earlier, replace(last, state={**last.state, **data})))


def _add_states(
    system: GrowthSystem, parameters: Mapping[str, Tensors], requests: Requests
) -> Tensors:
    """``stand.dominant_height``, ``stand.stems`` and ``stand.basal_area``."""
    processes = processes_of(system.design, {name: parameters[name] for name in requests.equations})
    factors = {
        name: {
            factor: FactorDraws(
                parameters[name][f"{factor}_sd"],
                {label: parameters[name][f"{factor}_effects"][k] for k, label in enumerate(labels)},
            )
            for factor, labels in system.equations[name].levels.items()
        }
        for name in processes
    }
    effects = ProjectedEffects(factors, _unseen).informed_by(requests.plots.values(), processes)
    states: dict[tuple[str, float], State] = {}
    for label, plot in requests.plots.items():
        if plot.ages:
            offsets = {name: effects.of(name, plot.groups) for name in processes}
            steps = walk(
                processes, plot.visits, plot.thinnings, plot.ages, offsets, _Variables(label)
            )
            states |= {(label, state["age"]): state for state, _ in steps}
    rows = [states[row] for row in zip(requests.wanted.labels, requests.wanted.ages, strict=True)]
    return {
        name: pm.Deterministic(f"stand.{name}", pt.stack([row[name] for row in rows]), dims=_DIM)
        for name in processes
    }


def _unseen(label: str, sd: Tensor, equation: str, factor: str) -> Tensor:
    name = variable_name(f"stand.{factor} {label}: {equation}")
    model = pm.modelcontext(None)
    return sd * (model[name] if name in model.named_vars else pm.Normal(name))


def _add_yields(
    chain: Chain, fading: Mapping[str, float], requests: Requests, state: Tensors
) -> None:
    """The diameters and volume, with each plot's own departures."""
    wanted, parts = requests.wanted, []
    rows: list[Array] = []
    for label in dict.fromkeys(wanted.labels):
        rows.append(np.flatnonzero(wanted.labels == label))
        chance, ages = _Variables(label), wanted.ages[rows[-1]]
        drawn = chain.departures({name: chance.normal(name) for name in chain.deviate_names})
        found = anchored(chain, fading, requests.plots[label], ages, drawn)
        parts.append({name: (np.ones((len(ages), 1)) * v)[:, 0] for name, v in found.items()})
    order = np.argsort(np.concatenate(rows))
    departures = {name: pt.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    known = {"age": wanted.ages, "area": wanted.area, "stems": np.ones(())}
    stand = chain.completed(known | state, departures)
    for name in chain.completed_quantities:
        pm.Deterministic(variable_name(f"stand.{name}"), stand[name], dims=_DIM)
