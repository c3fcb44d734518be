"""The effects of the groups that the projected plots belong to."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bayesmens.inference.grouping import unseen_effects
from bayesmens.stands.growth.paths import Process, SizeProcess
from bayesmens.stands.growth.requests import Plot
from bayesmens.tables.table import Array


def seeded_effect(seed: int, label: str, sd: Array, equation: str, factor: str) -> Array:
    """Draws of a new group's effect, which follow from the seed and the label."""
    return unseen_effects(label, sd, seed, equation, factor)


class FactorDraws(NamedTuple):
    """One factor in one equation: its SD, and each fitted group's effect."""

    sd: Array
    by_label: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class ProjectedEffects:
    """By equation and factor.

    ``unseen`` takes a new group's label, an SD, the equation and the factor, and gives the same
    normal effect whenever it is asked.
    """

    factors: Mapping[str, Mapping[str, FactorDraws]]
    unseen: Callable[[str, Array, str, str], Array]

    def of(self, equation: str, groups: Mapping[str, str], but: str | None = None) -> Array | float:
        """The sum of a plot's groups' effects, ``but`` for one factor's."""
        total: Any = 0.0
        for factor, (sd, by_label) in self.factors.get(equation, {}).items():
            if factor == but:
                continue
            label = groups[factor]
            if label in by_label:
                total = total + by_label[label]
            else:
                total = total + self.unseen(label, sd, equation, factor)
        return total

    def informed_by(self, plots: Iterable[Plot], processes: Mapping[str, Process]) -> Self:
        """With the growth that remeasured plots have shown, for the unseen groups that are wanted.

        That is done for the sizes, and for the factor with the most groups.
        """
        plots = list(plots)
        factors = {name: dict(own) for name, own in self.factors.items()}
        for name, process in processes.items():
            if not isinstance(process, SizeProcess) or not factors.get(name):
                continue
            factor, fitted = max(factors[name].items(), key=lambda item: len(item[1].by_label))
            wanted = {plot.groups[factor] for plot in plots if plot.ages} - fitted.by_label.keys()
            members = defaultdict(list)
            for plot in plots:
                if len(plot.visits) > 1 and plot.groups[factor] in wanted:
                    members[plot.groups[factor]].append(plot)
            found = {
                label: self._given(process, factor, label, own) for label, own in members.items()
            }
            factors[name][factor] = FactorDraws(fitted.sd, {**fitted.by_label, **found})
        return replace(self, factors=factors)

    def _given(self, process: SizeProcess, factor: str, label: str, plots: list[Plot]) -> Array:
        """A draw of one group's effect, with each of its plots at its likely scale."""
        variance = process.law.plot_sd**2
        score, precision = 0.0, self.factors[process.name][factor].sd ** -2
        for plot in plots:
            others = self.of(process.name, plot.groups, but=factor)
            known, squared_scale = process.filtered(plot.visits, others)
            score = score + (known.u - others) / variance / squared_scale
            precision = precision + (1 - known.uu / variance) / variance / squared_scale
        noise = self.unseen(label, 1 / np.sqrt(precision), process.name, factor)
        return score / precision + noise
