"""The curves that a stem's profile is a sum of.

Let c = (H − h) / (H − h_b) be the cone through the dbh, at breast height h_b. The spline is

    d/D = c + butt(h / h_b) + bole(1 − c) + tip · (√c − c)

The butt's curves are zero above breast height, and the bole's B-splines below it and at the tip. So
a stem passes through its dbh whatever its coefficients are, a cone has them all zero, and a
paraboloid has tip = 1. Under bark c has a coefficient too: ``level``, the ratio at breast height.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from types import ModuleType

import numpy as np

from bayesmens.inference.codec import stored
from bayesmens.tables.table import Array
from bayesmens.taper.description import Bark, TaperForm

KNOTS = (0.08, 0.3, 0.65)  # shares of the way from breast height to the tip

_DEGREE = 5
_BUTT_POWERS = ((), (2,), (1, 3))  # by the number of the butt's terms
_HIGHEST_PIN = 0.85  # of the height: a sapling's dbh says little of its shape
# The stem on which departures in shape are defined and measured.
_GRID, _USUAL_PIN = (np.arange(400) + 0.5) / 400, 0.06
# A point of the mean profile must be known as well as if one stem in this many were measured there.
_MOST_LEVERAGE, _MOST_LEVERAGE_FOR_ANY_BUTT = 10, 200


@stored("taper_basis")
@dataclass(frozen=True)
class Basis:
    """The functions of height. With ``xp=pytensor.tensor`` they are those of a graph.

    Attributes
    ----------
    most_modes
        A stem must have more sections than ways in which to depart from the mean.
    knots, has_tip, butt_terms
        The spline's.
    """

    form: TaperForm
    bark: Bark
    breast_height: float
    most_modes: int
    knots: tuple[float, ...] = ()
    has_tip: bool = False
    butt_terms: int = 0

    def richest(self, z: Array, height: Array, stems: int) -> "Basis":
        """The spline with the most terms that sections at these places can determine."""
        pin = self.pin(height)
        below = np.maximum(1 - z / pin, 0)[:, None]
        wanted = np.linspace(0, 0.9, 10)[:, None]
        one, two = (stems * _leverage(below**p, wanted**p) for p in _BUTT_POWERS[1:])
        butt_terms = 2 if two <= _MOST_LEVERAGE else int(one <= _MOST_LEVERAGE_FOR_ANY_BUTT)

        inner = _GRID[(_GRID > _USUAL_PIN) & (_GRID < 0.95)]
        parts, above = [*KNOTS, "tip"], z >= pin
        leverages = {}
        for size in range(len(parts), -1, -1):
            for kept in combinations(parts, size):
                knots = tuple(knot for knot in KNOTS if knot in kept)
                bole = replace(self, knots=knots, has_tip="tip" in kept, butt_terms=0)
                columns = bole.spline(z[above], pin[above]), bole.spline(inner, _USUAL_PIN)
                leverages[bole] = stems * _leverage(*columns)
            if min(leverages.values()) <= _MOST_LEVERAGE:
                break
        limit = max(_MOST_LEVERAGE, 3 * min(leverages.values()))
        able = [bole for bole, leverage in leverages.items() if leverage <= limit]
        best = min(able, key=lambda bole: (-len(bole.terms), leverages[bole]))
        return replace(best, butt_terms=butt_terms)

    @property
    def is_pinned(self) -> bool:
        """Whether the fitted profile is fixed at the dbh."""
        return self.form == "spline" and self.bark == "over"

    @property
    def terms(self) -> tuple[str, ...]:
        if self.form == "polynomial":
            return tuple(f"b{power}" for power in range(_DEGREE + 1))
        names = [] if self.is_pinned else ["level"]
        names += [f"butt{k + 1}" for k in range(self.butt_terms)]
        names += [f"b{k + 1}" for k in range(len(self.knots) + 2)]
        return (*names, "tip") if self.has_tip else tuple(names)

    @property
    def stem_modes(self) -> tuple[str, ...]:
        """The ways in which a stem departs from the mean profile."""
        is_free = self.form == "polynomial"
        has = {
            "level": not self.is_pinned,
            "fullness": True,
            "sway": True,
            "butt": is_free or self.butt_terms > 0,
            "ripple": is_free or len(self.knots) + self.has_tip > 1,
        }
        return tuple(mode for mode in has if has[mode])[: self.most_modes]

    @property
    def group_modes(self) -> tuple[str, ...]:
        """The first of those, in which its size, groups and covariates move it."""
        return tuple(mode for mode in self.stem_modes if mode != "ripple")

    @cached_property
    def directions(self) -> Array:
        """How each of `stem_modes` moves the coefficients, with axes (term, mode)."""
        curves = _mode_curves()
        wanted = np.column_stack([curves[mode] for mode in self.stem_modes])
        if self.form == "polynomial" or self.is_pinned:
            return np.linalg.lstsq(self._on_grid, wanted)[0]
        level = np.equal(self.stem_modes, "level")
        cone, others = self._on_grid[:, :1], self._on_grid[:, 1:]
        return np.vstack([level, np.linalg.lstsq(others, wanted - cone * level)[0]])

    @cached_property
    def metric(self) -> Array:
        """R, such that |Rδ| is about the root mean square change of d/D that δ makes."""
        return np.linalg.qr(self._on_grid / np.sqrt(len(_GRID)), mode="r")

    def pin(self, height: Array, xp: ModuleType = np) -> Array:
        """The relative height at which a stem has its dbh."""
        return xp.minimum(self.breast_height / height, _HIGHEST_PIN)

    def fitted(self, z: Array, height: Array, xp: ModuleType = np) -> tuple[Array, Array]:
        """d/D = offset + columns · β at relative heights z, as it is fitted."""
        if self.form == "polynomial":
            return 0 * z, _powers(z, xp)
        pin = self.pin(height, xp)
        return _cone(z, pin) if self.is_pinned else 0 * z, self.spline(z, pin, xp)

    def predicted(self, z: Array, height: Array, xp: ModuleType = np) -> tuple[Array, Array]:
        """The same for predicted stems. Over bark a cone takes the polynomial through the dbh."""
        if self.form == "spline" or self.bark == "under":
            return self.fitted(z, height, xp)
        pin = self.pin(height, xp)
        cone = _cone(z, pin)
        return cone, _powers(z, xp) - _powers(pin, xp) * cone[..., None]

    @cached_property
    def _on_grid(self) -> Array:
        return _powers(_GRID) if self.form == "polynomial" else self.spline(_GRID, _USUAL_PIN)

    def spline(self, z: Array, pin: Array | float, xp: ModuleType = np) -> Array:
        """The spline's columns, for stems that have their dbh at the relative height ``pin``."""
        cone, below = _cone(z, pin), xp.maximum(1 - z / pin, 0)
        columns = [] if self.is_pinned else [cone]
        columns += [below**power for power in _BUTT_POWERS[self.butt_terms]]
        bole = _truncated_cubics(xp.maximum(1 - cone, 0), self.knots, xp) @ _b_splines(self.knots)
        columns += [bole[..., k] for k in range(len(self.knots) + 2)]
        if self.has_tip:
            columns.append(xp.sqrt(cone) - cone)
        return xp.stack(columns, axis=-1)


def _cone(z: Array, pin: Array | float) -> Array:
    return (1 - z) / (1 - pin)


def _powers(z: Array, xp: ModuleType = np) -> Array:
    return xp.stack([z**power for power in range(_DEGREE + 1)], axis=-1)


def _truncated_cubics(x: Array, knots: tuple[float, ...], xp: ModuleType = np) -> Array:
    cubes = [xp.maximum(x - knot, 0) ** 3 for knot in (0, *knots)]
    return xp.stack([x, x**2, *cubes], axis=-1)


@cache
def _b_splines(knots: tuple[float, ...]) -> Array:
    """What makes `_truncated_cubics` into the cubic B-splines that are zero at 0 and at 1."""
    from scipy.interpolate import BSpline

    every = BSpline.design_matrix(_GRID, np.concatenate([np.zeros(4), knots, np.ones(4)]), 3)
    return np.linalg.lstsq(_truncated_cubics(_GRID, knots), every.toarray()[:, 1:-1])[0]


def _leverage(measured: Array, wanted: Array) -> float:
    """The greatest variance of a fitted curve at the ``wanted`` rows, in units of sigma²."""
    values, vectors = np.linalg.eigh(measured.T @ measured)
    if values[0] <= 1e-12 * values[-1]:
        return np.inf
    return float(((wanted @ vectors) ** 2 / values).sum(axis=1).max())


def _mode_curves() -> dict[str, Array]:
    """Shapes of departure that are close to independent in real stems.

    Above breast height they are half, one and one and a half waves. Only the first changes the
    volume there, so volume's variance does not hang on correlations that the model lacks.
    """
    cone = _cone(_GRID, _USUAL_PIN)
    outline = np.sqrt(cone)
    below = np.maximum(1 - _GRID / _USUAL_PIN, 0)
    angle = np.arccos(2 * np.minimum(cone, 1) - 1)
    fullness = np.sin(angle)

    def of_no_volume(curve: Array) -> Array:
        return curve - fullness * (outline @ curve) / (outline @ fullness)

    return {
        "level": outline,
        "fullness": fullness,
        "sway": of_no_volume(np.sin(2 * angle)),
        "butt": below**2,
        "ripple": of_no_volume(np.sin(3 * angle)),
    }
