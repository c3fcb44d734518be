"""The command line: ``bayesmens init``, ``run``, ``predict``, ``value`` and ``diagnose``."""

from bayesmens.cli.app import main

__all__ = ["main"]
