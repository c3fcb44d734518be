"""The growth of a measured stand, from remeasured plots."""
