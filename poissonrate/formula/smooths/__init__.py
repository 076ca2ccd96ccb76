"""Penalised terms: s(), te(), ti() and (1 | g), with the bases of mgcv.

`_calls` reads the arguments, and gives a node of the kind "smooth". Its basis waits until the rows in use are
known: `_learning` then builds it from the splines in `_margins`. `_smooth` holds the result, and gives its
columns on any rows. The columns are turned so that every penalty is diagonal.
"""
