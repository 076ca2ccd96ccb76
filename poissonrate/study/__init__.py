"""A formula with a table or follow-up in; blocks of events, person-time and design out.

Start at `_study`, which says what any `Study` can be asked, and `_blocks`, the one shape in which it hands
its data to `estimation`. `_from_table` and `cohorts` make the two kinds of study.
"""
