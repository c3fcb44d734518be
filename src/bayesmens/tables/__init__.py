"""Reading tables, checking their columns, and units."""

from bayesmens.tables.reading import read_table
from bayesmens.tables.units import Units

__all__ = ["Units", "read_table"]
