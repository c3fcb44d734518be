"""The command line: ``bayesmens run``, ``predict``, ``diagnose`` and ``init``."""

from bayesmens.cli.app import main

__all__ = ["main"]
