"""How a posterior is sampled: the settings, and the random streams that follow from the seed."""

import secrets
import zlib
from dataclasses import dataclass, replace
from typing import Final, Literal, Self, get_args

import numpy as np

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.tables.options import probability, whole_number

type Sampler = Literal["nuts", "gibbs", "exact"]

SAMPLERS = get_args(Sampler.__value__)
OUTSIDE: Final = "outside"  # in place of a sampler, for draws that were made elsewhere
DEFAULT_TUNE = 500
# Far above real use. They turn a slip of the keyboard into a message, and not a frozen machine.
MOST_CHAINS = 1000
MOST_SAMPLES = 20_000_000
MOST_TUNE = 100_000_000
MOST_EFFECT_DRAWS = 1_000_000_000  # 8 GB


@stored("run")
@dataclass(frozen=True)
class Run:
    """A sampler and its settings. ``draws`` and ``tune`` are per chain."""

    sampler: Sampler | Literal["outside"]
    draws: int
    chains: int
    seed: int
    tune: int = DEFAULT_TUNE
    target_accept: float | None = None  # for NUTS; by default each model's own

    def __post_init__(self) -> None:
        if self.target_accept is not None:
            probability("target_accept", self.target_accept)
        if self.sampler != OUTSIDE:
            check_choice("sampler", self.sampler, SAMPLERS)
        for name, least in (("draws", 1), ("chains", 1), ("seed", 0), ("tune", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), at_least=least))
        for name, value, most in (
            ("chains", self.chains, MOST_CHAINS),
            ("chains × draws", self.samples, MOST_SAMPLES),
            ("tune", self.tune, MOST_TUNE),
        ):
            if value > most:
                raise DataError(f"{name} is {value:,}, and the limit is {most:,}.")

    @classmethod
    def of(
        cls,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
    ) -> Self:
        """The run that a user's options ask for. With no seed, one is chosen."""
        check_choice("sampler", sampler, SAMPLERS)
        return cls(sampler, draws, chains, chosen_seed(seed), tune, target_accept)

    @property
    def shape(self) -> tuple[int, int]:
        """The leading axes of every array of draws."""
        return self.chains, self.draws

    @property
    def samples(self) -> int:
        """The draws of all the chains together."""
        return self.chains * self.draws

    def refuse_too_many(self, effects: int) -> None:
        """Refuse more effects of groups than memory could hold every draw of."""
        if effects * self.samples > MOST_EFFECT_DRAWS:
            raise DataError(
                f"The groups have {effects:,} effects, and the limit is {MOST_EFFECT_DRAWS:,} "
                "draws of them in all. Is the group a column that names each row? If not, ask "
                "for fewer draws."
            )

    def rng(self, *purpose: str | int) -> np.random.Generator:
        """The random stream for one purpose."""
        return stream(self.seed, "fit", *purpose)

    def part(self, *purpose: str | int) -> "Run":
        """The same settings with an independent seed, for one part of a larger model."""
        return replace(self, seed=int(self.rng("part", *purpose).integers(2**63)))


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be recorded."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, at_least=0)


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """A generator that is independent of those made from the same seed for other purposes."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) for part in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
