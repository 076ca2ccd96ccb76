"""Likelihoods of rates that add, which are not concave everywhere or not defined everywhere.

`_excess` is the likelihood of λ* + exp(xβ). `_excess_maximum` fits it, and `_excess_region` follows each of
its peaks to the profile limits. Both `_search` the `_landscape`, which holds the data as a `_listing`, after
`_coarsening` if they are large. The search is by `_climbing` from many `_starts`, in the whole model and in
each of its `_parts`.

`_linear` fits xβ, and exp(xβ) · (1 + zγ). Both must keep a `_linear_factor` from falling below 0, so their
likelihood region (`_open_region`) can have an edge, and can be open-ended. `_dose_rays` seeks peaks in γ,
and `_straightening` makes a predicted rate linear, so that it can be profiled.
"""
