"""Likelihoods of rates that add, which are not concave everywhere or not defined everywhere.

`_excess` is λ* + exp(xβ). `_linear` is xβ, and exp(xβ) · (1 + zγ); both must keep a linear function from
falling below 0, so their likelihood region (`_open_region`) can have an edge, and can be open-ended.
"""
