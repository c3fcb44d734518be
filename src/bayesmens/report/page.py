"""A fit as one HTML file that needs nothing else."""

import base64
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.fit import Fit
from bayesmens.presentation import results
from bayesmens.presentation.canvas import as_svg, percent, without_repeated_warnings
from bayesmens.presentation.family import report_of
from bayesmens.presentation.sections import Section, as_text
from bayesmens.report import gallery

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
    >>> import bayesmens as bm
    >>> model = bm.TreeEquation("power", units="imperial")
    >>> fit = model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1)
    >>> write_report(fit, "report.html", title="Black cherry volume")
    """
    import jinja2
    from markupsafe import Markup

    report = report_of(fit, prob)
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
            title=title or report.title,
            note=note,
            warnings=warnings,
            level=percent(prob),
            fit=fit,
            report=report,
            converged=not fit.problems(),
            description=fit.model.outline(),
            sections=sections,
            comparison=results.comparison(fit, prob),
            convergence=results.convergence(fit),
            influence=_influence(fit),
            figures=gallery.figures_of(fit, prob, sections),
        )
    Path(path).write_text(page, encoding="utf-8")


def _influence(fit: Fit) -> Section | None:
    return Section("prior_influence", "", fit.prior_influence) if len(fit.prior_influence) else None


def _image(figure: "Figure") -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()


def _html(section: Section) -> str:
    table, note = as_text(section, _MOST_ROWS)
    with pd.option_context("display.max_colwidth", None):
        html = table.to_html(escape=True, border=0, index=False)
    return f"{html}<p>{note}</p>" if note else html
