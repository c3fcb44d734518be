"""One plot through time, for every draw of the parameters. `laws` has the mathematics.

A path passes through the plot's visits. Between two it is a bridge from one to the other; after the
last it runs on, with the effect and scale that the visits suggest for that plot.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bayesmens.stands.growth.chance import Chance, namespace
from bayesmens.stands.growth.design import GrowthDesign, State
from bayesmens.stands.growth.equations import room_gained
from bayesmens.stands.growth.laws import (
    GAIN_LOG_SD,
    LEAST_CHANGE,
    Belief,
    LossLaw,
    SizeLaw,
    first_belief,
    loss_shape,
    next_belief,
    size_step,
    visit_variance,
)
from bayesmens.tables.table import Array

type Parameters = Mapping[str, Mapping[str, Array]]  # draws, by equation and by name

# exp of a Student-t has no mean, so a plot's scale is cut at this multiple of its likely one.
MOST_SCALE = 4
LEAST_LEFT = 0.05  # of the stems and basal area; a draw that would keep less is not thinned


@dataclass(frozen=True, eq=False)
class Visit:
    """A ``state`` with its ``age``, what was ``removed`` just after, and its covariates."""

    state: State
    removed: Mapping[str, float]
    covariates: Mapping[str, float]

    @property
    def age(self) -> float:
        return self.state["age"]

    @property
    def left(self) -> State:
        is_exact = all(isinstance(self.state.get(name, 0.0), float) for name in self.removed)
        return thinned(self.state, self.removed, always=is_exact)


def is_made(state: State, removed: Mapping[str, float]) -> Any:
    """1 in each draw in which enough stands for a thinning, and otherwise 0."""
    enough = (removed[name] <= (1 - LEAST_LEFT) * state[name] for name in removed if name in state)
    return math.prod(enough, start=1.0)


def thinned(state: State, removed: Mapping[str, float], *, always: bool = False) -> State:
    """What stands after a thinning."""
    made = 1.0 if always else is_made(state, removed)
    return {**state, **{k: state[k] - made * v for k, v in removed.items() if k in state}}


@dataclass(frozen=True, eq=False)
class Process:
    """Draws of one equation."""

    name: str
    design: GrowthDesign
    draws: Mapping[str, Array]

    def steady(self, first: State, covariates: State) -> Array:
        """The sum of the terms that stay as they are from one visit to the next."""
        return self._sum(self.design.steady_terms(self.name, first, covariates))

    def _sum(self, terms: State) -> Any:
        return sum(self.draws[term] * values for term, values in terms.items())


class SizeProcess(Process):
    """Draws of the equation of dominant height or of basal area."""

    @property
    def law(self) -> SizeLaw:
        return SizeLaw(*(self.draws[name] for name in SizeLaw._fields))

    def level(self, state: State) -> Array:
        """The z of a state."""
        return self.design.log(self.name, state[self.name]) - self._concurrent(state)

    def size(self, level: Array, state: State) -> Array:
        """The size at this z, given the state's other variables."""
        return self.design.typical[self.name] * np.exp(level + self._concurrent(state))

    def drift(self, covariates: State) -> Array:
        return self.steady({}, covariates) - np.log(self.design.typical[self.name])

    def filtered(self, visits: Sequence[Visit], offset: Array | float) -> tuple[Belief, Array]:
        """What a plot's visits say, given its groups' effects; and its likely squared scale."""
        law, time = self.law, self.design.time
        belief, squares = first_belief(law, time(visits[0].age), offset), 0.0
        for before, after in pairwise(visits):
            times = time(before.age), time(after.age)
            levels = self.level(before.left), self.level(after.state)
            drift = self.drift(before.covariates)
            belief, surprise, spread = next_belief(belief, law, *times, drift, *levels)
            squares = squares + surprise**2 / spread
        return belief, (law.df + squares) / (law.df + len(visits) - 1)

    def _concurrent(self, state: State) -> Any:
        return self._sum(self.design.concurrent_terms(self.name, state))


class _SizePath:
    """One plot's dominant height or basal area.

    All its unmeasured ages share one error of measurement, so that increments are of growth.
    """

    def __init__(
        self, process: SizeProcess, visits: Sequence[Visit], offset: Array | float, chance: Chance
    ) -> None:
        self._process, self._law, self._chance = process, process.law, chance
        name, df = process.name, self._law.df + len(visits) - 1
        known, likely = process.filtered(visits, offset)
        xp = namespace(df)
        drawn = likely * df / 2 / chance.gamma(f"{name} scale", df / 2)
        self._scale = np.sqrt(xp.minimum(drawn, MOST_SCALE**2 * xp.maximum(likely, 1)))
        shift = self._scale * np.sqrt(known.uu) * chance.normal(f"{name} plot")
        self._effect = known.u + shift
        slope = known.zu / xp.maximum(known.uu, 1e-300)
        rest = self._scale * np.sqrt(xp.maximum(known.zz - slope * known.zu, 0))
        self._last_error = -(known.z + slope * shift + rest * chance.normal(f"{name} start"))
        self._error = self._scale * chance.normal(f"{name} visit")
        self._last_age = visits[-1].age

    def restart(self, left: State, covariates: State) -> None:
        """Set out from a visit or a thinning."""
        self._time = self._process.design.time(left["age"])
        self._drift = self._process.drift(covariates)
        self._level = self._process.level(left)
        if left["age"] == self._last_age:
            self._level = self._level - self._last_error
        elif left["age"] > self._last_age:
            self._level = self._level - self._error_at(self._time)

    def at(self, state: State, leg: int, goal: State | None) -> Array:
        """The size at the state's age, on the way to the ``goal`` if that is a visit."""
        process = self._process
        time = process.design.time(state["age"])
        mean, _, variance = self._step(self._level, self._time, time)
        if goal is not None:
            reached, carry, more = self._step(mean, time, process.design.time(goal["age"]))
            spread = carry**2 * variance + more
            mean = mean + carry * variance / spread * (process.level(goal) - reached)
            variance = variance * more / spread
        level = mean + self._scale * np.sqrt(variance) * self._chance.normal(process.name, leg)
        if self._chance.is_fresh:
            self._level, self._time = level, time
        return process.size(level + self._error_at(time), state)

    def _step(self, level: Array, start: float, end: float) -> tuple[Array, Array, Array]:
        carry, pull, ageing, reach, variance = size_step(self._law, start, end)
        return carry * level + pull * self._drift + ageing + reach * self._effect, carry, variance

    def _error_at(self, time: float) -> Array:
        return self._error * np.sqrt(visit_variance(self._law, time))


class _LossPath:
    """One plot's stems. While none is lost, the count may rise as the fitted plots' did."""

    def __init__(
        self, process: Process, visits: Sequence[Visit], offset: Array | float, chance: Chance
    ) -> None:
        self._process, self._offset, self._chance = process, offset, chance
        self._law = law = LossLaw(*(process.draws[name] for name in LossLaw._fields))
        self._first, self._xp = visits[0].state, namespace(law.df)
        count, scale = law.df, law.df * law.jump
        for before, after in pairwise(visits):
            self.restart(before.left, before.covariates)
            shape = self._shape(before.age, after.age)
            room, is_none = room_gained(self._first["stems"], self._stems, after.state["stems"])
            count, scale = count + shape, scale + room * shape / (shape + is_none)
        self._jump = scale / self._xp.maximum(chance.gamma("stems jump", count), 1e-12)

    def restart(self, left: State, covariates: State) -> None:
        """Set out from a visit or a thinning."""
        self._age, self._stems = left["age"], left["stems"]
        self._log_rate = self._process.steady(self._first, covariates) + self._offset
        self._room: Any = 0.0  # gained since, over the room that a tree had then
        self._gain: Any = 0.0
        draws, chance = self._process.draws, self._chance
        if "gain_chance" in draws:
            size = draws["gain"] * np.exp(GAIN_LOG_SD * chance.normal("gain size"))
            self._gain = self._xp.where(chance.happens("gain", draws["gain_chance"]), size, 0)

    def at(self, state: State, leg: int, goal: State | None) -> Array:
        """The stems at the state's age, on the way to the ``goal`` if that is a visit."""
        shape = self._shape(self._age, state["age"])
        if goal is None:
            jumps = self._jump * self._chance.gamma("stems", shape, leg)
            room = self._room + jumps * self._stems / self._first["stems"]
            stems = self._stems * self._xp.where(
                room < LEAST_CHANGE, 1 + self._gain, 1 / (1 + room)
            )
        else:
            share = self._chance.share(shape, self._shape(state["age"], goal["age"]))
            room = self._room + share * (self._stems / goal["stems"] - 1 - self._room)
            stems = self._stems / (1 + room)
        if self._chance.is_fresh:
            self._room, self._age = room, state["age"]
        return stems

    def _shape(self, start: float, end: float) -> Array:
        time = self._process.design.time
        return loss_shape(self._law, self._log_rate, time(start), time(end))


def processes_of(design: GrowthDesign, parameters: Parameters) -> dict[str, Process]:
    """The equations that have ``parameters``."""
    return {
        name: (Process if name == "stems" else SizeProcess)(name, design, draws)
        for name, draws in parameters.items()
    }


def deviate_names(equations: Sequence[str], thinnings: int) -> tuple[str, ...]:
    """What `walk` asks of its chance, the weightiest first."""
    sizes = [name for name in equations if name != "stems"]
    names = [*equations]
    names += [f"{name} {part}" for part in ("plot", "start", "visit", "scale") for name in sizes]
    if "stems" in equations:
        names += ["stems jump", "gain", "gain size"]
    return (*names, *(f"{name} {leg}" for leg in range(1, thinnings + 1) for name in equations))


def walk(
    processes: Mapping[str, Process],
    visits: Sequence[Visit],
    thinnings: Mapping[float, Mapping[str, float]],
    ages: Sequence[float],
    offsets: Mapping[str, Array | float],
    chance: Chance,
) -> Iterator[tuple[State, Mapping[str, float]]]:
    """A plot's state, and what is then removed, at its visits, thinnings and these ages, in order.

    ``thinnings`` come after the last visit. ``offsets`` are the sums of its groups' effects.
    """
    paths = {
        name: _SizePath(process, visits, offsets[name], chance)
        if isinstance(process, SizeProcess)
        else _LossPath(process, visits, offsets[name], chance)
        for name, process in processes.items()
    }
    coming, leg = list(visits), 0
    for age in sorted({*ages, *thinnings, *(visit.age for visit in visits)}):
        if age > max(ages):
            return
        if coming and age == coming[0].age:
            visit = coming.pop(0)
            state, removed = dict(visit.state), visit.removed
        else:
            state, removed = {"age": age}, thinnings.get(age, {})
            for name, path in paths.items():
                state[name] = path.at(state, leg, coming[0].state if coming else None)
        yield state, removed
        if age == visit.age or removed:
            if age in thinnings:
                leg += 1
            left = visit.left if age == visit.age else thinned(state, removed)
            for path in paths.values():
                path.restart(left, visit.covariates)
