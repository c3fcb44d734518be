"""A Gibbs sampler for one growth equation, in two blocks.

The parameters, given the standardised group effects, move by elliptical slice sampling about a
Student-t (Nishihara, Murray and Adams 2014). Then all the effects of a factor, which are
independent given the rest, take a Metropolis step at once. Plots' own effects are integrated out.
"""

import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from bayesmens.inference.conditionals import in_parallel
from bayesmens.inference.run import Run
from bayesmens.inference.threads import using_cores
from bayesmens.stands.growth.coordinates import Coordinates, log_posterior
from bayesmens.stands.growth.equations import Equation
from bayesmens.stands.growth.likelihood import log_likelihood
from bayesmens.tables.table import Array

_ELLIPSE_DF = 5
_SLICES = (2, 5)  # the fewest and most in a sweep
_STEPS_SLICED = 2000  # in a sweep: few plots give a less normal posterior, and cheaper slices
_LEAP = 3.0  # the SD of a proposal for one variance's x
_STEPS_FOR_THREADS = 2000  # with fewer, chains would only queue for the interpreter
_KEPT_SHARES = (0.0, 0.7)  # of an effect's ξ in its proposals: one bold, and one cautious
_WEIGHT_OF_THE_MODE = 10  # in draws for each parameter, when tuning reshapes the ellipse


def sample_gibbs(equation: Equation, coordinates: Coordinates, run: Run) -> tuple[Array, Array]:
    """The parameters and the group effects, each with axes (chain, draw, …)."""
    abandoned = threading.Event()

    def one_chain(index: int) -> tuple[Array, Array]:
        chain = _Chain(equation, coordinates, run.rng("gibbs", index))
        values = np.empty((run.draws, len(coordinates.centre)))
        effects = np.empty((run.draws, len(coordinates.pull)))
        with np.errstate(all="ignore"):
            for steps in (run.tune // 3, run.tune - run.tune // 3):
                chain.tune(steps)
            for draw in range(run.draws):
                if abandoned.is_set():
                    break
                chain.sweep()
                values[draw], _ = coordinates.parameters(equation, chain.point)
                effects[draw] = chain.effects
        return values, effects

    try:
        with using_cores(1 if len(equation.pairs.after) < _STEPS_FOR_THREADS else None):
            values, effects = zip(*in_parallel(one_chain, range(run.chains)), strict=True)
    finally:
        abandoned.set()
    return np.stack(values), np.stack(effects)


class _Chain:
    def __init__(
        self, equation: Equation, coordinates: Coordinates, rng: np.random.Generator
    ) -> None:
        self._equation, self._coordinates, self._rng = equation, coordinates, rng
        self._centre, self._factor = coordinates.centre, coordinates.factor
        self._w = rng.uniform(-1, 1, len(self._centre))
        self._standard = rng.standard_normal(len(coordinates.pull))
        self._slices = int(np.clip(_STEPS_SLICED // len(equation.pairs.after), *_SLICES))
        self.effects = np.zeros(len(coordinates.pull))

    @property
    def point(self) -> Array:
        return self._centre + self._factor @ self._w

    def sweep(self) -> None:
        height = self._over_ellipse(self._w)
        for _ in range(self._slices):
            self._w, height = _slice(self._over_ellipse, self._w, height, self._rng)
        self._leap(height - _under_ellipse(self._w))
        if len(self._standard):
            self._move_effects()

    def tune(self, steps: int) -> None:
        """Sweep, and then fit the ellipse to where the chain has been."""
        visited = np.zeros((steps, len(self._w)))
        for step in range(steps):
            self.sweep()
            visited[step] = self._w
        weight = _WEIGHT_OF_THE_MODE * len(self._w)
        if steps < weight:
            return
        mean = visited.mean(axis=0)
        products = (visited - mean).T @ (visited - mean) + weight * np.eye(len(mean))
        root = np.linalg.cholesky(products / (steps + weight))
        self._centre, self._factor = self._centre + self._factor @ mean, self._factor @ root
        self._w = np.linalg.solve(root, self._w - mean)

    def _over_ellipse(self, w: Array) -> float:
        """The log of the posterior over the Student-t."""
        point = self._centre + self._factor @ w
        density = log_posterior(self._equation, self._coordinates, point, self._standard)
        return density + _under_ellipse(w)

    def _leap(self, density: float) -> None:
        """A Metropolis step in some of the variances, each alone: near zero they are free."""
        start = point = self.point
        variances = self._rng.permutation(np.flatnonzero(self._coordinates.roots))
        for k in variances[: self._slices - 1]:
            proposal = point.copy()
            proposal[k] += _LEAP * self._rng.standard_normal()
            proposed = log_posterior(self._equation, self._coordinates, proposal, self._standard)
            if proposed - density > -self._rng.standard_exponential():
                point, density = proposal, proposed
        if point is not start:
            self._w = np.linalg.solve(self._factor, point - self._centre)

    def _move_effects(self) -> None:
        equation, rng, standard = self._equation, self._rng, self._standard
        values = self._coordinates.parameters(equation, self.point)[0]
        sds = values[equation.effect_sds]
        mean, spread = self._coordinates.effect_moments(self.point, sds)
        likelihood = partial(log_likelihood, equation, values)

        def prior_over_proposal(standard: Array) -> Array:
            return 0.5 * (standard**2 - ((mean + spread * standard) / sds) ** 2)

        current = likelihood(equation.offsets(mean + spread * standard))
        for members in equation.members.T:
            is_own = equation.effect_sds == equation.effect_sds[members[0]]
            for kept in _KEPT_SHARES:
                noise = math.sqrt(1 - kept**2) * rng.standard_normal(len(standard))
                proposal = np.where(is_own, kept * standard + noise, standard)
                proposed = likelihood(equation.offsets(mean + spread * proposal))
                gain = np.bincount(members, proposed - current, len(standard))
                gain += prior_over_proposal(proposal) - prior_over_proposal(standard)
                accepted = gain > -rng.standard_exponential(len(standard))
                standard = np.where(accepted, proposal, standard)
                current = np.where(accepted[members], proposed, current)
        self._standard, self.effects = standard, mean + spread * standard


def _under_ellipse(w: Array) -> float:
    """Minus the log of the Student-t."""
    return (_ELLIPSE_DF + len(w)) / 2 * math.log1p(w @ w / _ELLIPSE_DF)


def _slice(
    log_ratio: Callable[[Array], float], w: Array, height: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """One elliptical slice step from ``w``, where ``log_ratio`` is ``height``."""
    variance = (_ELLIPSE_DF + w @ w) / rng.chisquare(_ELLIPSE_DF + len(w))
    other = math.sqrt(variance) * rng.standard_normal(len(w))
    level = height - rng.standard_exponential()
    angle = 2 * math.pi * rng.random()
    low, high = angle - 2 * math.pi, angle
    while high - low > 1e-12:
        proposal = math.cos(angle) * w + math.sin(angle) * other
        if (proposed := log_ratio(proposal)) > level:
            return proposal, proposed
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return w, height
