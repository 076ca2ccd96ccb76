"""Rows of `newdata` and a plan in; each person's exposures and clocks, stage by stage, out.

Start at `_plan`, which reads `history=`. `_clocks` works out the clocks that a row leaves unsaid.
"""
