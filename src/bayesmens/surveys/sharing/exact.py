"""Independent draws of shared variances.

Given ν and the typical variance the strata are independent, and each integrates out: in closed
form if its coefficients are flat, and otherwise by quadrature over its variance. The two that are
left are drawn from a grid that closes in on their posterior.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesmens.inference.run import Run
from bayesmens.surveys.sharing.strata import DF_PRIOR, LEAST_DF, RotatedStrata, SharedDraws
from bayesmens.tables.table import Array

_GRID = 40  # cells along each of the two axes
_NODES = 400  # for the variance of a stratum with priors
_NEGLIGIBLE = 14.0  # how far below its peak a log density is cut off
_MOST_SCORE = 4.5  # of ν's prior, in its SDs


def sample_exact(strata: RotatedStrata, run: Run) -> SharedDraws:
    """Draw ν and the typical variance, then each stratum's variance, then its coefficients."""
    rng = run.rng("exact")
    is_flat = ~strata.precision.any(axis=1)
    informed = {h: _Informed.of(strata, int(h)) for h in np.flatnonzero(~is_flat)}
    squares, dfs = strata.squares[is_flat], strata.dfs[is_flat]
    others = [stratum.log_marginal for stratum in informed.values()]
    df, typical = draw_common(squares, dfs, rng, run.shape, np.log(strata.variances), others)
    variances = np.empty((*run.shape, len(is_flat)))
    variances[..., is_flat] = draw_variances(squares, dfs, df, typical, rng)
    softening = np.ones_like(variances)
    for h, stratum in informed.items():
        variances[..., h], softening[..., h] = stratum.draw(df, typical, rng)
    precision = strata.precision * softening[..., None] + 1 / variances[..., None]
    rotated = strata.pull * softening[..., None] / precision
    rotated += rng.standard_normal(precision.shape) / np.sqrt(precision)
    return SharedDraws(df, np.sqrt(typical), np.sqrt(variances), strata.coefficients(rotated))


def draw_common(
    squares: Array,
    dfs: Array,
    rng: np.random.Generator,
    shape: tuple[int, ...],
    log_variances: Array,
    others: Sequence[Callable[[Array, Array], Array]] = (),
) -> tuple[Array, Array]:
    """Draws of ν and the typical variance, which lies near some of the ``log_variances``.

    ``others`` give further strata's log marginal likelihoods, from ν and ν times that variance.
    """

    def log_density(scores: Array, log_typical: Array) -> Array:
        df = _df(scores)[:, None]
        lent = df * np.exp(log_typical)
        density = sum((marginal(df, lent) for marginal in others), -0.5 * scores[:, None] ** 2)
        density = density + len(dfs) * (df / 2 * np.log(lent) - special.gammaln(df / 2))
        for own_squares, own_df in zip(squares, dfs, strict=True):
            half = (df + own_df) / 2
            density += special.gammaln(half) - half * np.log(lent + own_squares)
        return density

    ends = np.array([-_MOST_SCORE, _MOST_SCORE])
    while True:
        scores = _cells(ends)
        ranges = np.tile([log_variances.min() - 16, log_variances.max() + 16], (_GRID, 1))
        while True:
            values = log_density(scores, _cells(ranges))
            if _is_settled(ranges, narrower := _bulk(ranges, values)):
                break
            ranges = narrower
        values += np.log(np.diff(ranges))
        if _is_settled(ends, narrower := _bulk(ends, special.logsumexp(values, axis=1))):
            break
        ends = narrower
    chances = special.softmax(values).ravel()
    row, column = np.divmod(rng.choice(len(chances), shape, p=chances), _GRID)
    score = ends[0] + np.diff(ends) * (row + rng.random(shape)) / _GRID
    low, high = np.moveaxis(ranges[row], -1, 0)
    return _df(score), np.exp(low + (high - low) * (column + rng.random(shape)) / _GRID)


def draw_variances(
    squares: Array, dfs: Array, df: Array, typical: Array, rng: np.random.Generator
) -> Array:
    """The variances of strata with flat coefficients, along a last axis."""
    return ((df * typical)[..., None] + squares) / rng.chisquare(df[..., None] + dfs)


@dataclass(frozen=True, eq=False)
class _Informed:
    """A stratum with priors: its log likelihood at nodes of (variance, prior's softening).

    A Student-t prior is a mixture of normals, with ``softening`` times the rotation's precision.
    """

    log_variances: Array
    softening: Array
    log_likelihood: Array

    @classmethod
    def of(cls, strata: RotatedStrata, h: int) -> Self:
        informed = strata.precision[h] > 0
        precision = strata.precision[h, informed]
        centre = strata.pull[h, informed] / precision
        softening, log_mixing = _mixture(strata, h)

        def log_likelihood(log_variances: Array) -> Array:
            variance = np.exp(log_variances)[:, None]
            total = variance[..., None] + 1 / np.outer(softening, precision)
            misfit = (np.log(total) + centre**2 / total).sum(axis=-1)
            misfit += strata.dfs[h] * log_variances[:, None] + strata.squares[h] / variance
            return log_mixing - misfit / 2

        own = np.log([strata.squares[h] / strata.dfs[h], strata.variances[h]])
        ends = np.array([own.min() - 6, own.max() + 22])
        for _ in range(3):
            marginal = special.logsumexp(log_likelihood(_cells(ends, _NODES)), axis=1)
            ends = _bulk(ends, marginal / 3)  # the other strata can pull it far into a tail
        return cls(_cells(ends, _NODES), softening, log_likelihood(_cells(ends, _NODES)))

    def log_marginal(self, df: Array, lent: Array) -> Array:
        joint = self._log_joint(df, lent)
        peak = joint.max(axis=-1)
        integral = peak + np.log(np.exp(joint - peak[..., None]).sum(axis=-1))
        return integral + df / 2 * np.log(lent / 2) - special.gammaln(df / 2)

    def draw(self, df: Array, typical: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The variance and the softening."""
        node = _chosen(self._log_joint(df, df * typical), rng)
        step = self.log_variances[1] - self.log_variances[0]
        log_variance = self.log_variances[node] + step * (rng.random(node.shape) - 0.5)
        return np.exp(log_variance), self.softening[_chosen(self.log_likelihood[node], rng)]

    def _log_joint(self, df: Array, lent: Array) -> Array:
        prior = df[..., None] * self.log_variances + lent[..., None] * np.exp(-self.log_variances)
        return special.logsumexp(self.log_likelihood, axis=1) - prior / 2


def _mixture(strata: RotatedStrata, h: int) -> tuple[Array, Array]:
    """Nodes and log weights for the gamma that mixes a stratum's one Student-t prior."""
    term = np.argmax(strata.priors[h, :, 2])
    _, inverse_scale, df = strata.priors[h, term]
    if not df:
        return np.ones(1), np.zeros(1)
    axis = np.argmax(strata.precision[h])
    at_the_mode = strata.precision[h, axis] / (inverse_scale * strata.basis[h, term, axis]) ** 2
    width = math.sqrt(2 / df)
    logs = np.linspace(min(math.log(at_the_mode), 0) - 12 * width, 3 * min(2 * width, 1), 120)
    return np.exp(logs) / at_the_mode, df / 2 * (logs - np.exp(logs))


def _df(scores: Array) -> Array:
    return LEAST_DF + DF_PRIOR.median * np.exp(DF_PRIOR.log_sd * scores)


def _cells(ends: Array, count: int = _GRID) -> Array:
    """The middles of equal cells between each pair of ends."""
    return ends[..., :1] + np.diff(ends) * (np.arange(count) + 0.5) / count


def _bulk(ends: Array, values: Array) -> Array:
    """The ends of the cells that hold the mass, with half a cell to spare."""
    count = values.shape[-1]
    kept = values > values.max(axis=-1, keepdims=True) - _NEGLIGIBLE
    first = kept.argmax(axis=-1)
    last = count - kept[..., ::-1].argmax(axis=-1)
    shares = np.stack([first - 0.5, last + 0.5], axis=-1).clip(0, count) / count
    return ends[..., :1] + np.diff(ends) * shares


def _is_settled(ends: Array, narrower: Array) -> bool:
    return bool((np.diff(narrower) > 0.6 * np.diff(ends)).all())


def _chosen(log_weights: Array, rng: np.random.Generator) -> Array:
    """An index along the last axis, in proportion to the weights."""
    cumulative = special.softmax(log_weights, axis=-1).cumsum(axis=-1)
    levels = rng.random((*cumulative.shape[:-1], 1)) * cumulative[..., -1:]
    return (cumulative < levels).sum(axis=-1)
