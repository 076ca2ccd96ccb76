"""Studies whose blocks hold whole sets, each with a rate of its own that is profiled out.

`_risk_sets` lays life lines over the event times, and `_cox_study` reads a formula with strata() for it.
`_censoring` adds Fine and Gray's weights. `_absorbing` takes the levels of a column as the sets.
"""
