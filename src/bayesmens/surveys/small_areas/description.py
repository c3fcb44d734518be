"""What a model of small areas is, before it meets any plots."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from bayesmens.errors import DataError, listing
from bayesmens.inference.description import Description
from bayesmens.inference.priors import Parameters

SIZE, DOMAIN_SD = "size", "domain_sd"


@dataclass(frozen=True, repr=False)
class SmallAreasDescription(Description):
    """The fields of `SmallAreas`, which documents them."""

    response: str
    _: KW_ONLY
    domain: str = "domain"
    auxiliary: str | Sequence[str] = ()

    table_names = ("plots", "domains")
    optional_columns = (SIZE,)
    takes_general_priors = True

    def _check_options(self) -> None:
        given = () if self.auxiliary is None else self.auxiliary
        is_list = isinstance(given, Sequence) and not isinstance(given, str)
        self._set(auxiliary=tuple(given) if is_list else (given,))
        names = self.column_names
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise DataError(
                "response, domain and auxiliary must name different columns, none of them "
                f"{SIZE!r}, not {names[:-1]}."
            )

    @property
    def column_names(self) -> list[str]:
        return [self.response, self.domain, *self.auxiliary, SIZE]

    @property
    def terms(self) -> tuple[str, ...]:
        return ("intercept", *(f"slope[{name}]" for name in self.auxiliary))

    @property
    def parameters(self) -> Parameters:
        return Parameters(list(self.terms), ["sigma", DOMAIN_SD])

    def _describe(self) -> list[str]:
        line = f" on {listing(self.auxiliary)}" if self.auxiliary else ""
        return [f"Small areas: {self.response}{line}, with an effect of each {self.domain}"]
