"""Life lines and long tables in; lines cut wherever a covariate or a clock changes out.

Each method of `FollowUp` that adds to the history makes a `Step` (start reading at `_step`). A step first
works out a `Timeline` for each person from the tables alone, then lays it over whatever lines it is given.
So steps give the same result in any order. `History` holds them and runs them.
"""
