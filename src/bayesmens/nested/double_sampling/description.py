"""What a double sample is, before it meets any trees."""

from dataclasses import dataclass

from bayesmens.errors import DataError
from bayesmens.inference.description import Description
from bayesmens.inference.priors import Parameters
from bayesmens.nested.description import RESIDUAL, component_rows, level_names

COVARIATE = "covariate."


@dataclass(frozen=True, repr=False)
class DoubleSamplingDescription(Description):
    """The fields of a `DoubleSampling`, which documents them."""

    response: str
    covariate: str
    block: str

    table_names = ("trees",)

    def _check_options(self) -> None:
        names = [self.response, self.covariate, self.block]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < 3:
            raise DataError(f"response, covariate and block must name three columns, not {names}.")
        level_names(self.block)

    @property
    def column_names(self) -> list[str]:
        return [self.response, self.covariate, self.block]

    @property
    def parameters(self) -> Parameters:
        variances = component_rows([self.block, RESIDUAL])
        return Parameters(
            locations=["mean", "slope", f"{COVARIATE}mean"],
            scales=[*variances, *(COVARIATE + row for row in variances)],
        )

    def _describe(self) -> list[str]:
        return [f"Double sampling: {self.response} on {self.covariate}, within {self.block}"]
