"""From a table and its description to all that a survey reads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesmens.errors import DataError
from bayesmens.surveys import plausibility
from bayesmens.surveys.data import read_strata, stratum_codes, stratum_values
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.design import Design
from bayesmens.surveys.estimators import Estimator
from bayesmens.surveys.groups import Domains, read_domains, read_post_strata
from bayesmens.surveys.repeats import warn_of_repeated_units
from bayesmens.surveys.sample import PostStrata, Sample
from bayesmens.surveys.weighting import Weighting
from bayesmens.tables.table import Array, Table


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledUnits:
    """A survey's checked table. ``strata`` and ``columns`` are by response.

    ``denominator`` is the x of a ratio with no known total.
    """

    table: Table
    strata: dict[str, list[Sample]]
    columns: dict[str, Array]
    denominator: Array | None
    post_strata: PostStrata | None
    domains: Domains | None

    def weighting(self, model: SurveyDescription, response: str, *, strict: bool) -> Weighting:
        """The design, for any column that is blank where ``response`` is."""
        estimator = Estimator(model.design, model.kind, strict, model.is_robust)
        return Weighting(estimator, self.strata[response], self.post_strata)


def read_units(model: SurveyDescription, table: Table) -> SampledUnits:
    """Read and check all that the survey names."""
    design = model.design
    columns = {name: _read_response(table, name, model) for name in model.prefixes}
    samples = {name: read_strata(table, name, design, model.kind) for name in columns}
    post_strata = read_post_strata(table, design, next(iter(samples.values())))
    if post_strata is not None and not model.is_calibrated:
        samples = {name: [replace(s, size=post_strata.size)] for name, (s,) in samples.items()}
    _warn_of_design(model, table, samples)
    return SampledUnits(
        table=table,
        strata=samples,
        columns=columns,
        denominator=_read_denominator(table, design) if model.estimates_denominator else None,
        post_strata=post_strata,
        domains=None if model.domain is None else read_domains(table, model.domain, samples),
    )


def _read_response(table: Table, response: str, model: SurveyDescription) -> Array:
    y = table.numbers(response, allow_blank=True)
    if not model.design.two_phase:
        unpaired = " (visits must be of the same units)" if len(model.prefixes) > 1 else ""
        problem = f"is blank, which only a two-phase design allows{unpaired},"
        table.refuse(np.isnan(y), response, problem)
    return y


def _read_denominator(table: Table, design: Design) -> Array:
    name = str(design.auxiliary)
    x = table.numbers(name)
    table.refuse(x < 0, name, "is negative, which a ratio forbids,")
    if not x.any():
        raise DataError(f"Column {name!r} is zero throughout, so there is no ratio to it.")
    return x


def _warn_of_design(
    model: SurveyDescription, table: Table, samples: Mapping[str, list[Sample]]
) -> None:
    design, strata = model.design, next(iter(samples.values()))
    if design.stratum_weight is not None:
        codes, labels = stratum_codes(table, design)
        weights = stratum_values(table, "stratum_weight", design.stratum_weight, codes, labels)
        plausibility.warn_of_partial_shares(weights)
    if design.probability is not None:
        plausibility.warn_of_probabilities(strata, design.probability)
    if design.two_phase:
        for response, own in samples.items():
            plausibility.warn_of_no_second_phase(table, response, own)
    plausibility.warn_of_unused_auxiliary(design, model.estimator)
    plausibility.warn_of_known_means(strata, model.auxiliaries)
    if model.is_hierarchical and model.kind != "ratio_to_size":
        plausibility.warn_of_equal_weights(strata, model.kind)
    if model.is_hierarchical and model.kind == "mean" and not model.estimates_denominator:
        for response, own in samples.items():
            plausibility.warn_of_mean_outside_data(response, own)
    plausibility.warn_of_unmeasured(table, [*samples, *model.auxiliaries])
    warn_of_repeated_units(table, list(samples), design)
