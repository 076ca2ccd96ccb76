"""Life lines and a grid in; events and person-time out, without splitting any row.

`_tabulate` adds them up by cell, choosing among `_rays`, `_strips` and `_walk`. `_exposure` keeps lines
apart.
"""
