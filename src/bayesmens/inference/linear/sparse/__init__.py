"""Samplers for any regression: any factors, errors and priors, and any number of rows.

Given the scales and the rows' weights, the effects and coefficients are jointly normal, with a
sparse precision. `layout` orders it so that its Cholesky factor stays sparse. `gibbs` and `density`
each have their own factorisation and priors, so that either checks the other.
"""
