"""Choosing the weights of penalties by REML, for any family.

Start at `_fitting`, which takes the blocks and diagonal penalties and returns the maximum at the best
weights. `_criterion` is Laplace's approximation to the restricted likelihood, and `_search` minimises it.
`_groups` takes a random intercept of many levels out of the parameters, and `_tests` tests a smooth.
"""
