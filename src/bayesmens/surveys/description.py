"""What a survey is, before it meets any units."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.description import Description
from bayesmens.inference.priors import Prior
from bayesmens.surveys.design import Design, as_tuple, column_names, scheme


@dataclass(frozen=True, repr=False)
class SurveyDescription(Description):
    """The fields of a `Survey`, which documents them."""

    response: str | tuple[str, ...]
    design: Design = field(default_factory=Design)
    estimator: Literal["mean", "ratio", "regression"] = "mean"
    family: Literal["normal", "gamma"] = "normal"
    _: KW_ONLY
    pool: bool = False

    table_names = ("units",)

    def _check_options(self) -> None:
        self._set(response=column_names("response", self.response))
        design = self.design
        if not isinstance(design, Design):
            raise DataError(f"design must be a Design, not {design!r}.")
        check_choice("family", self.family, ("normal", "gamma"))
        _, name = scheme(design, self.estimator)
        if self.pool not in (True, False):
            raise DataError(f"pool must be True or False, not {self.pool!r}.")
        if self.family == "gamma" and self.is_hierarchical:
            raise DataError(f"There is no gamma model for {name}. Use family='normal'.")
        if self.family == "gamma" and len(self.auxiliaries) > 1:
            raise DataError("The gamma family takes one auxiliary. Use family='normal'.")
        if self.pool and (not design.stratum or self.is_hierarchical or self.family == "gamma"):
            raise DataError(
                f"There is no pooled {self.family} model for {name}: pool=True needs strata, one "
                "stage and the normal family."
            )

    def _describe(self) -> list[str]:
        number, name = scheme(self.design, self.estimator)
        family = f"{self.family} model, strata pooled" if self.pool else f"{self.family} model"
        responses = ", ".join(as_tuple(self.response))
        return [f"Survey of {responses}: {name} (scheme {number}); {family}", f"  {self.design!r}"]

    @property
    def prefixes(self) -> dict[str, str]:
        """What each response's rows begin with: nothing, if there is only one."""
        responses = as_tuple(self.response)
        return {name: f"{name}." if len(responses) > 1 else "" for name in responses}

    @property
    def auxiliaries(self) -> tuple[str, ...]:
        return () if self.estimator == "mean" else as_tuple(self.design.auxiliary)

    @property
    def is_hierarchical(self) -> bool:
        return self.design.cluster is not None and self.design.probability is None

    @property
    def column_names(self) -> list[str]:
        return [*as_tuple(self.response), *self.design.column_names]

    def prior_on(self, row: str) -> Prior | None:
        """A slope's prior that names no stratum serves each that has none of its own."""
        stem, _, labels = row.removesuffix("]").partition("[")
        if row in self.priors or not stem.endswith("slope"):
            return self.priors.get(row)
        if len(self.auxiliaries) == 1:
            return self.priors.get(stem)
        named = (x for x in self.auxiliaries if labels.endswith(f", {x}"))
        return self.priors.get(f"{stem}[{next(named, '')}]")
