"""A fit as one HTML file that needs nothing else."""

import base64
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.fit import Fit
from bayesmens.report import gallery, results
from bayesmens.report.accounts import account_of
from bayesmens.report.canvas import as_svg, percent, without_repeated_warnings
from bayesmens.report.sections import Section, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 200


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    note: str = "",
    sections: Sequence[Section] = (),
    warnings: Sequence[str] = (),
    prob: float = 0.95,
) -> None:
    """Write a report for a reader who will not run the model.

    It has the result in words, what the intervals do and do not include, the classical result,
    a verdict on convergence, plots, priors, versions and the seed. It has no scripts or links.

    Parameters
    ----------
    title, note
        The heading, and a paragraph under it, such as where the data come from.
    sections
        Further results, such as predictions, to follow the main one.
    warnings
        Messages for the reader, such as the warnings that fitting gave.

    Examples
    --------
    >>> write_report(fit, "report.html", title="Black cherry volume")  # doctest: +SKIP
    """
    import jinja2
    from markupsafe import Markup

    account = account_of(fit, prob)
    if Path(path).is_dir() or not Path(path).resolve().parent.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"image": _image, "table": lambda section: Markup(_html(section))}
    with without_repeated_warnings():
        page = environment.get_template("page.html").render(
            title=title or account.title,
            note=note,
            warnings=warnings,
            level=percent(prob),
            fit=fit,
            account=account,
            converged=not fit._problems(),
            description=fit.model._describe(),
            sections=sections,
            comparison=results.comparison(fit, prob),
            convergence=results.convergence(fit),
            influence=_influence(fit),
            figures=gallery.figures_of(fit, prob, sections),
        )
    Path(path).write_text(page, encoding="utf-8")


def _influence(fit: Fit) -> Section | None:
    table: Any = getattr(fit, "prior_influence", pd.DataFrame())
    return Section("prior_influence", "", table) if len(table) else None


def _image(figure: "Figure") -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()


def _html(section: Section) -> str:
    table, note = as_text(section, _MOST_ROWS)
    with pd.option_context("display.max_colwidth", None):
        html = table.to_html(escape=True, border=0, index=False)
    return html + f"<p>{note}</p>" * bool(note)
