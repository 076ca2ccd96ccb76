"""Likelihoods of rates that add, which are not concave everywhere or not defined everywhere.

`_excess` fits λ* + exp(xβ). Its `_landscape` can have several peaks, which `_climbing` seeks from many
starts, and `_excess_region` follows each to its profile limits.

`_linear` fits xβ, and exp(xβ) · (1 + zγ). Both must keep a `_linear_factor` from falling below 0, so their
likelihood region (`_open_region`) can have an edge, and can be open-ended. `_dose_rays` seeks peaks in γ.
"""
