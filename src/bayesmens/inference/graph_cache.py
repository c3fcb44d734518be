"""Optimised PyTensor functions, kept on disk beside PyTensor's own machine code.

PyTensor finds its machine code only after the graph has been built and optimised again. Keeping
the optimised function spares a new process both steps, and with them the import of PyMC.
"""

import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bayesmens.inference.whole_files import write_whole

_LOG = logging.getLogger("bayesmens")
_PACKAGE = Path(__file__).parents[1]


def cached[T](name: str, build: Callable[[], T]) -> T:
    """What ``build`` gave under this name with today's code; else what it gives now.

    The cache is only a short cut, so a file that cannot be read or written is passed over.
    """
    path = _folder() / f"{hashlib.sha256(name.encode()).hexdigest()}.pickle"
    stamp = _stamp()
    try:
        saved = path.read_bytes()
        if saved[:64] == _seal(stamp, saved[64:]):
            return pickle.loads(saved[64:])
    except Exception as error:  # unpickling can raise anything
        _LOG.debug("No cached graph in %s: %r", path, error)
    built = build()
    try:
        content = pickle.dumps(built)
        path.parent.mkdir(exist_ok=True)
        write_whole(path, _seal(stamp, content) + content)
    except (OSError, RecursionError, pickle.PicklingError) as error:
        _LOG.debug("The graph was not cached in %s: %r", path, error)
    return built


def _folder() -> Path:
    from pytensor import config

    return Path(config.base_compiledir) / "bayesmens"


def _stamp() -> bytes:
    """Changes with anything that could change a graph."""
    from pytensor import config

    return code_digest() + config.get_config_hash().encode()


@cache
def code_digest() -> bytes:
    """Of the package's source and its libraries' versions."""
    versions = [version(library) for library in ("pymc", "pytensor", "numba", "numpy")]
    digest = hashlib.sha256(repr([sys.version, *versions]).encode())
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


def _seal(stamp: bytes, content: bytes) -> bytes:
    """64 bytes that fail to match when the content is outdated or damaged."""
    return hashlib.sha512(stamp + content).digest()
