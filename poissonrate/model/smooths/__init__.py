"""What a model does about its smooth terms and random effects.

`_fitting` hands their penalties to REML, `_summary` gives each its degrees of freedom and test, and
`_adequacy` warns of a basis that is too small. `_groups` has the groups of new rows, and `_table` is what
`RateFit.smooths` returns, with the curves for its plot.
"""
