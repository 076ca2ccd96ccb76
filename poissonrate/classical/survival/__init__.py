"""Survival without a model: life tables, and curves from follow-up.

Start with `_nonparametric`. `_request` reads the arguments, `_risk_sets` orders the life lines, and `_steps`
and `_state_steps` have the estimators. `_step_tables` reads those into a table, which keeps a
`_restricted_mean` for their `_areas`. `_net_survival` does the same through `_against_reference`, with its
estimators in `_net_steps` and `_crude_steps`, and its standards in `_age_weights`. `_life_table` and
`_net_counts` start from counts.
"""
