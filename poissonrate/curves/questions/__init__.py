"""A user's request in; the table of results out.

Start at `_posing`, which knows each named quantity. `_times` checks or chooses where it is evaluated.
"""
