"""Rates in; each quantity's value and gradient out.

Start at `_converters`, which has a method for each quantity. `_bands`, `_markov` and `sojourn`
do the integrals. `_combining` joins the curves of several hazards, row by row and person by person.
"""
