"""Likelihoods in which every *set* has a rate of its own, which is profiled out.

A set is a risk set of Cox's model, or a level of an absorbed factor. `_likelihood` has the sums, which
`_scaling` keeps in range. `_within` finds the parameters and the maximum, and `_influence` what each line
adds to the estimates. `_trend` tests whether the coefficients move with time.
"""
