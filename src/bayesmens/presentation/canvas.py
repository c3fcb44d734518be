"""What the plots share: the figure, its colours, and bands."""

import io
import re
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, DataWarning, HeavyTailWarning, quiet
from bayesmens.inference.samples import spread_over

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BAYESIAN, CLASSICAL, PRIOR, DATA = "#00795a", "#d55e00", "#0072b2", "#333333"
SERIES = (BAYESIAN, CLASSICAL, PRIOR, "#cc79a7", "#e69f00", "#56b4e9", "#777777")
MOST_POINTS = 2000

_WIDTH = 8.4  # inches
_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a label is a dollar sign
}


def plot[**P](draw: "Callable[P, Figure]") -> "Callable[P, Figure]":
    """Draw in the library's style, leaving the user's matplotlib settings as they are."""

    @wraps(draw)
    def styled(*args: P.args, **kwargs: P.kwargs) -> "Figure":
        import matplotlib

        with matplotlib.rc_context(_STYLE), without_repeated_warnings():
            return draw(*args, **kwargs)

    return styled


def without_repeated_warnings() -> AbstractContextManager[None]:
    """A plot's own grid and summaries would repeat what the fit has said, or add noise."""
    return quiet(DataWarning, HeavyTailWarning)


def panels(count: int, across: int = 2, height: float = 2.7) -> tuple["Figure", list["Axes"]]:
    """A figure with ``count`` axes, each ``height`` inches tall."""
    from matplotlib.ticker import MaxNLocator

    across = min(across, count)
    down = -(-count // across)
    figure = _figure_class()(figsize=(_WIDTH, 0.3 + height * down), layout="constrained")
    figure.get_layout_engine().set(hspace=0.09, wspace=0.06)  # type: ignore[union-attr, call-arg]
    axes = [figure.add_subplot(down, across, i + 1) for i in range(count)]
    for one in axes:
        one.xaxis.set_major_locator(MaxNLocator({1: 8, 2: 5}.get(across, 4), steps=[1, 2, 5, 10]))
        for axis in (one.xaxis, one.yaxis):
            axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    return figure, axes


def legend_above(figure: "Figure", across: int = 4) -> None:
    """One legend for all the panels."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper left", ncols=across)


def band(axes: "Axes", x: ArrayLike, summary: pd.DataFrame, label: str, alpha: float) -> None:
    """Shade between a summary's limits."""
    axes.fill_between(
        x, summary["lower"], summary["upper"], color=BAYESIAN, alpha=alpha, lw=0, label=label
    )


def dots(count: int) -> dict[str, Any]:
    """The style of ``count`` observations."""
    many = count > 200
    style = {"ms": 2.5 if many else 4.5, "alpha": 0.4 if many else 0.9, "rasterized": many}
    return {"marker": "o", "ls": "", "color": DATA, "mew": 0, **style}


def percent(prob: float) -> str:
    """0.95 as "95%"."""
    return f"{100 * prob:g}%"


def spread_evenly(count: int, most: int = MOST_POINTS) -> np.ndarray:
    """The positions of at most ``most`` of ``count`` things."""
    return spread_over(count, min(count, most))


def require[T](fit: object, kind: type[T], what: str) -> T:
    """Refuse to plot the wrong kind of thing."""
    if not isinstance(fit, kind):
        raise DataError(f"This plot needs {what}, not a {type(fit).__name__}.")
    return fit


def as_svg(figure: "Figure") -> bytes:
    """A figure whose text is left to the browser, which has fonts for every script."""
    import matplotlib

    out = io.BytesIO()
    settings: dict[Any, Any] = {**_STYLE, "svg.fonttype": "none", "svg.hashsalt": "bayesmens"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(out, format="svg", dpi=150, metadata=metadata)
    return re.sub(rb"[\x00-\x08\x0b-\x1f]", b"", out.getvalue())  # XML has no control characters


@cache
def _figure_class() -> type["Figure"]:
    from matplotlib.figure import Figure

    class NotebookFigure(Figure):
        """Shows itself in a notebook, though pyplot, which keeps figures alive, never sees it."""

        def _repr_png_(self) -> bytes:
            out = io.BytesIO()
            self.savefig(out, format="png")
            return out.getvalue()

    return NotebookFigure
