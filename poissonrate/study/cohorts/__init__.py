"""A formula with follow-up in; a `Study` out, whose rows are in memory or on Dask.

Start at `_from_followup`. `_tabulation` turns life lines into blocks, and `_followup_study` has what the two
kinds of study share.
"""
