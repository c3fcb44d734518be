"""The curves that a stem's profile is a sum of.

With z = h/H, the ratio d/D is linear in a few functions of z. Let c(z) = (1 − z) / (1 − z_b) be the
cone through the dbh, at z_b. Taking φ(z_b) · c(z) from a function φ *pins* it: it is then zero at
breast height. So c + Σ βφ passes through the dbh whatever β is, and is still linear in β. Under
bark the cone has a coefficient of its own, ``level``, which is the ratio at breast height.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from bayesmens.inference.codec import stored
from bayesmens.tables.table import Array
from bayesmens.taper.description import Bark

KNOTS = (0.04, 0.12, 0.35, 0.7)
# A group or covariate moves all but the last of the modes in which single stems depart.
_MODES = ("level", "fullness", "butt", "sway", "ripple")

_DEGREE = 5
_HIGHEST_PIN = 0.85  # of the height: a sapling's dbh says little of its shape
_GRID = (np.arange(400) + 0.5) / 400
_BUTT_ENDS, _BOLE_BEGINS = 0.12, 0.05
# A point of the mean profile must be known as well as if one stem in this many were measured there.
_MOST_LEVERAGE = 10


@stored("taper_basis")
@dataclass(frozen=True)
class Basis:
    """The functions of relative height.

    Attributes
    ----------
    knots, has_tip
        A spline's inner knots, and whether it has the term √(1 − z) that rounds the tip.
    """

    form: str
    bark: Bark
    breast_height: float
    knots: tuple[float, ...] = ()
    has_tip: bool = False

    @classmethod
    def richest_spline(
        cls, bark: Bark, breast_height: float, z: Array, height: Array, stems: int
    ) -> "Basis":
        """The spline with the most terms that sections at these places can determine."""
        parts = [*KNOTS, "tip"]
        leverages = {}
        for size in range(len(parts), -1, -1):
            for kept in combinations(parts, size):
                knots = tuple(knot for knot in KNOTS if knot in kept)
                basis = cls("spline", bark, breast_height, knots, "tip" in kept)
                leverages[basis] = stems * basis._worst_leverage(z, height)
            if min(leverages.values()) <= _MOST_LEVERAGE:
                break
        limit = max(_MOST_LEVERAGE, 3 * min(leverages.values()))
        able = [basis for basis, leverage in leverages.items() if leverage <= limit]
        return min(able, key=lambda basis: (-len(basis.terms), leverages[basis]))

    @property
    def terms(self) -> tuple[str, ...]:
        if self.form == "polynomial":
            return tuple(f"b{power}" for power in range(_DEGREE + 1))
        names = [f"b{k + 1}" for k in range(len(self.knots) + 2)]
        if self.has_tip:
            names.append("tip")
        return ("level", *names) if self.bark == "under" else tuple(names)

    @property
    def stem_modes(self) -> tuple[str, ...]:
        """The ways in which a stem departs from the mean profile."""
        is_pinned = self.form == "spline" and self.bark == "over"
        modes = _MODES[1:] if is_pinned else _MODES
        return modes[: len(self.terms)]

    @property
    def group_modes(self) -> tuple[str, ...]:
        """The first of those, in which groups and covariates move it."""
        return tuple(mode for mode in self.stem_modes if mode != "ripple")

    @cached_property
    def directions(self) -> Array:
        """How each of `stem_modes` moves the coefficients, with axes (term, mode)."""
        curves = _mode_curves(_GRID)
        wanted = np.column_stack([curves[mode] for mode in self.stem_modes])
        functions = self._unpinned(_GRID)
        if self.form == "polynomial":
            return np.linalg.lstsq(functions, wanted)[0]
        if self.bark == "over":
            return np.linalg.lstsq(np.column_stack([1 - _GRID, functions]), wanted)[0][1:]
        directions = np.linalg.lstsq(functions, wanted)[0]
        directions[0] = np.equal(self.stem_modes, "level")
        return directions

    @cached_property
    def metric(self) -> Array:
        """R, such that |Rδ| is about the root mean square change of d/D that δ makes."""
        return np.linalg.qr(self._unpinned(_GRID) / np.sqrt(len(_GRID)), mode="r")

    def pin(self, height: Array) -> Array:
        """The relative height at which a stem has its dbh."""
        return np.minimum(self.breast_height / height, _HIGHEST_PIN)

    def fitted(self, z: Array, height: Array) -> tuple[Array, Array]:
        """d/D = offset + columns · β, as it is fitted. The polynomial is fitted free."""
        if self.form == "polynomial":
            return np.zeros_like(z), self._unpinned(z)
        return self.predicted(z, height)

    def predicted(self, z: Array, height: Array) -> tuple[Array, Array]:
        """The same for predicted stems, which over bark pass through their dbh in either form."""
        columns = self._unpinned(z)
        if self.form == "polynomial" and self.bark == "under":
            return np.zeros_like(z), columns
        pin = self.pin(height)
        cone = (1 - z) / (1 - pin)
        columns = columns - self._unpinned(pin) * cone[..., None]
        if self.bark == "over":
            return cone, columns
        columns[..., 0] = cone
        return np.zeros_like(z), columns

    def _unpinned(self, z: Array) -> Array:
        from scipy.interpolate import BSpline

        if self.form == "polynomial":
            return z[..., None] ** np.arange(_DEGREE + 1)
        knots = np.concatenate([np.zeros(4), self.knots, np.ones(4)])
        # The last B-spline is not zero at the tip, and the cone stands in for one of the others.
        count = len(self.knots) + 4
        kept = np.delete(np.eye(count), [count // 2 - 1, count - 1], axis=1)
        parts = [BSpline(knots, kept, 3)(z)]
        if self.has_tip:
            parts.append(np.sqrt(1 - z)[..., None])
        if self.bark == "under":
            parts.insert(0, (1 - z)[..., None])
        return np.concatenate(parts, axis=-1)

    def _worst_leverage(self, z: Array, height: Array) -> float:
        columns = self.fitted(z, height)[1]
        values, vectors = np.linalg.eigh(columns.T @ columns)
        if values[0] <= 1e-12 * values[-1]:
            return np.inf
        inner = _GRID[(_GRID > 0.01) & (_GRID < 0.95)]
        along = self.fitted(inner, np.median(height, keepdims=True))[1]
        return float(((along @ vectors) ** 2 / values).sum(axis=1).max())


def _mode_curves(z: Array) -> dict[str, Array]:
    """Shapes of departure that are close to independent in real stems.

    Above the butt they are half, one and one and a half waves. Only the first changes the volume
    there, so volume's variance does not hang on correlations that the model lacks.
    """
    outline = np.sqrt(1 - z)
    bole = np.maximum(z - _BOLE_BEGINS, 0) / (1 - _BOLE_BEGINS)
    angle = np.arccos(1 - 2 * bole)
    fullness = np.sin(angle)

    def of_no_volume(curve: Array) -> Array:
        return curve - fullness * (outline @ curve) / (outline @ fullness)

    return {
        "level": outline,
        "fullness": fullness,
        "butt": np.maximum(1 - z / _BUTT_ENDS, 0) ** 2,
        "sway": of_no_volume(np.sin(2 * angle)),
        "ripple": of_no_volume(np.sin(3 * angle)),
    }
