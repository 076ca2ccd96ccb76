"""Numbers, functions or a fit in; rates on bands, with their gradient, out.

Start at `_sources`. `_grid` is what a fit hands over: any `RateFunction` of its parameters will do.
"""
