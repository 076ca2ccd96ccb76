"""Fits whose baseline is profiled out: Cox's model, Fine and Gray's, and absorbed factors.

`_estimating` makes a `ProfiledModel` of a study, and `_face` has what all such fits answer alike. `_cox`,
`_absorbed` and `_subdistribution` have the rest for each. Curves come from `_baseline`, or from
`_intercepts`, which writes some of the profiled rates out as coefficients. `_schoenfeld` tests
proportional hazards against `_time_transforms`, and shows the `_scaled_residuals`.
"""
