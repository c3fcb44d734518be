"""``python -m bayesmens.cli``."""

from bayesmens.cli import main

main()
