"""R-style text to a frozen design. Nothing here is public.

A formula's text enters, with rows to learn from. What leaves is a `Design`: terms whose variables are
functions of one row at a time, and so give the same columns on cells, blocks of people and new data.

Read in the order of the work: `_syntax` parses, `_terms` expands, `_freeze` turns what is learnt into
constants, `_evaluate` computes, `_variables` settles the levels and `_design` codes them. `calls` has
what a formula may call.
"""
