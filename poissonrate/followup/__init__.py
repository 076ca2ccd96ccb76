"""Records in; time scales, bands, events and person-time out.

`FollowUp` (in `_followup`) is what users hold. The other packages work with the `Cohort` behind it: start
reading at `_cohort`. `_reading` checks the user's table and makes life lines (`_records`) of it; `history`
cuts those where covariates and clocks change; `person_time` adds them up on a grid of bands (`_bands`).
`_transitions` picks the follow-up that is at risk of a change of state.
"""
