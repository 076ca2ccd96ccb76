"""Follow-up with states in; a fit for each transition, and the `MultiState` that they make, out.

Start at `_fitting`. `_fits` is what the user holds, and `_curves` gives the fits one starting point.
"""
