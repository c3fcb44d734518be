"""The slope priors that Green and Strawderman (1985) took from published equations."""

from bayesmens.errors import check_choice
from bayesmens.inference.priors import LocationPrior, Normal, StudentT
from bayesmens.tables.units import IMPERIAL, UnitsLike, conversion

# In 1e-5 ft³ / (in² · ft).
_SLOPES = {
    "loblolly_pine": (193, 195, 196, 205, 206, 207),
    "appalachian_hardwoods": (
        242, 244, 248, 248, 250, 251, 251, 252, 257, 258, 258, 259, 263, 268, 275,
    ),
}  # fmt: skip


def published_prior(
    name: str, *, units: UnitsLike = "metric", df: float | None = None
) -> LocationPrior:
    """A prior for ``b1`` of the ``combined_variable`` form, from published slopes.

    Parameters
    ----------
    name
        "loblolly_pine" (volume inside bark) or "appalachian_hardwoods" (outside bark).
    units
        Those of the equation that will use it.
    df
        Give a Student-t of the same centre and scale, in place of the normal.

    Examples
    --------
    >>> round(published_prior("loblolly_pine", units="imperial").mean, 6)
    0.002003
    """
    check_choice("published prior", name, _SLOPES)
    dbh, height, volume = (conversion(q, IMPERIAL, units) for q in ("dbh", "height", "volume"))
    prior = Normal.from_values(slope * 1e-5 * volume / (dbh**2 * height) for slope in _SLOPES[name])
    return prior if df is None else StudentT(df, prior.mean, prior.sd)
