"""Population rates, from a table as it is published to the rates that life lines meet.

`ReferenceRates` (`_reference_rates`) holds the table. `_matching` settles which of its columns are time
scales and which covariates, for some follow-up or table, and gives a `Reference` (`_lookup`): all that the
other packages use. `_limits` reads the bands, `_plausibility` doubts units and kinds of value, and `_paths`
makes curves.
"""
