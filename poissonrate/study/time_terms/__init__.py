"""Terms in time are read at the midpoints of bands. This stage sees to it that no harm comes of that.

It goes by the terms' values, and never by their spelling. `_steps` finds where a term jumps, and `_holding`
cuts people's lines where it jumps at a time of their own. `_midpoints` measures what a band hides of a smooth
term, and `_refining` chooses narrower bands. `_splitting` is where a study starts. `_days` notices
times that were meant in another unit, and `_units` refuses years beside days; these two do read the spelling.
"""
