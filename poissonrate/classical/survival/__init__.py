"""Survival without a model: life tables, and curves from follow-up.

Start with `_nonparametric`. `_risk_sets` orders the life lines, `_steps` has the estimators and
`_step_tables` reads them into a table. `_net_survival` does the same against reference rates, with its
estimators in `_net_steps` and its standards in `_age_weights`.
"""
