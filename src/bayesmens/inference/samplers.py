"""The choice among a model's samplers."""

from collections.abc import Callable

from bayesmens.errors import DataError
from bayesmens.inference.run import SAMPLERS, Run


def chosen_sampler[R](run: Run, what: str, **able: Callable[..., R] | None) -> Callable[..., R]:
    """The function that ``able`` has for the run's sampler, or a refusal that names the others.

    Each should import its own module when it is called, so that only what is used is loaded.
    """
    if (sampler := able.get(run.sampler)) is None:
        others = " or ".join(f"sampler={name!r}" for name in SAMPLERS if able.get(name))
        raise DataError(f"The {run.sampler} sampler cannot serve {what}. Use {others}.")
    return sampler
