"""What a survey is, before it meets any units."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.description import Description
from bayesmens.inference.priors import Prior
from bayesmens.surveys.design import Design, as_tuple, column_names
from bayesmens.surveys.schemes import (
    check_scheme,
    estimates_denominator,
    estimator_of_means,
    scheme_name,
    scheme_number,
)

INDEPENDENT_RESPONSES = (
    "Each response is drawn independently: use change() to compare two, not a difference of draws."
)


@dataclass(frozen=True, repr=False)
class SurveyDescription(Description):
    """The fields of a `Survey`, which documents them."""

    response: str | tuple[str, ...]
    design: Design = field(default_factory=Design)
    estimator: Literal["mean", "ratio", "regression", "ratio_to_size"] = "mean"
    family: Literal["normal", "gamma"] = "normal"
    _: KW_ONLY
    pool: bool = False
    domain: str | None = None
    variance: Literal["plain", "robust"] = "plain"
    share_variances: bool = True

    table_names = ("units",)

    def _check_options(self) -> None:
        self._set(response=column_names("response", self.response))
        design = self.design
        if not isinstance(design, Design):
            raise DataError(f"design must be a Design, not {design!r}.")
        check_choice("family", self.family, ("normal", "gamma"))
        check_choice("variance", self.variance, ("plain", "robust"))
        check_scheme(design, self.estimator)
        for option in ("pool", "share_variances"):
            if getattr(self, option) not in (True, False):
                raise DataError(f"{option} must be True or False, not {getattr(self, option)!r}.")
        if not isinstance(self.domain, str | None):
            raise DataError(f"domain must name a column, not {self.domain!r}.")
        if self.family == "gamma":
            self._check_gamma()
        if self.pool:
            self._check_pool()

    def _check_gamma(self) -> None:
        unserved = {
            self.scheme: self.is_hierarchical or self.estimates_denominator or self.is_calibrated,
            "domains": self.domain is not None,
            "variance='robust'": self.is_robust,
        }
        for what, is_asked in unserved.items():
            if is_asked:
                raise DataError(f"There is no gamma model for {what}. Use family='normal'.")
        if len(self.auxiliaries) > 1:
            raise DataError("The gamma family takes one auxiliary. Use family='normal'.")

    def _check_pool(self) -> None:
        has_strata = self.design.stratum or self.design.post_stratum
        if not has_strata or self.is_hierarchical or self.family == "gamma":
            raise DataError(
                f"There is no pooled {self.family} model for {self.scheme}: pool=True needs "
                "strata, one stage and the normal family."
            )
        if self.is_robust or self.estimates_denominator or self.is_calibrated:
            what = "variance='robust'" if self.is_robust else self.scheme
            raise DataError(f"There is no pooled model for {what}. Leave pool=True out.")

    def _describe(self) -> list[str]:
        family = f"{self.family} model, strata pooled" if self.pool else f"{self.family} model"
        responses = as_tuple(self.response)
        number = scheme_number(self.design, self.estimator)
        method = self.procedure if number is None else f"{self.procedure} (scheme {number})"
        lines = [f"Survey of {', '.join(responses)}: {method}; {family}", f"  {self.design!r}"]
        if self.domain is not None:
            lines.append(f"  Domains by {self.domain}")
        if len(responses) > 1:
            lines.append(f"  {INDEPENDENT_RESPONSES}")
        return lines

    @property
    def scheme(self) -> str:
        return scheme_name(self.design, self.estimator)

    @property
    def procedure(self) -> str:
        """The design, the estimator and its variance, in words."""
        return self.scheme + (" and the robust variance" if self.is_robust else "")

    @property
    def kind(self) -> str:
        """The estimator that gives the mean of a column."""
        return estimator_of_means(self.design, self.estimator)

    @property
    def estimates_denominator(self) -> bool:
        return estimates_denominator(self.design, self.estimator)

    @property
    def is_robust(self) -> bool:
        return self.variance == "robust"

    @property
    def is_calibrated(self) -> bool:
        """Whether post-strata cut across the design, so that they cannot be taken as its strata."""
        design = self.design
        return bool(
            design.post_stratum and (design.stratum or design.cluster or design.probability)
        )

    @property
    def prefixes(self) -> dict[str, str]:
        """What each response's rows begin with: nothing, if there is only one."""
        responses = as_tuple(self.response)
        return {name: f"{name}." if len(responses) > 1 else "" for name in responses}

    @property
    def auxiliaries(self) -> tuple[str, ...]:
        """Those that the estimator of means uses."""
        return as_tuple(self.design.auxiliary) if self.kind in ("ratio", "regression") else ()

    @property
    def is_hierarchical(self) -> bool:
        return self.design.cluster is not None and self.design.probability is None

    @property
    def column_names(self) -> list[str]:
        return [*as_tuple(self.response), *self.design.column_names, *as_tuple(self.domain)]

    def prior_on(self, row: str) -> Prior | None:
        """A slope's prior that names no stratum serves each that has none of its own."""
        stem, _, labels = row.removesuffix("]").partition("[")
        if row in self.priors or not stem.endswith("slope"):
            return self.priors.get(row)
        if len(self.auxiliaries) == 1:
            return self.priors.get(stem)
        named = (x for x in self.auxiliaries if labels.endswith(f", {x}"))
        return self.priors.get(f"{stem}[{next(named, '')}]")
