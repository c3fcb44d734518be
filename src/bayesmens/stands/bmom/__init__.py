"""The 1996 paper as published: Zellner's Bayesian method of moments."""
