"""Estimates without a model: counts, tables or follow-up enter, and tables of estimates with limits leave.

Start with `_rates`. `_rate_table`, `_standardize` and `_smr` build on it, and `survival/` has the curves.
The table adds up `_margins`, and compares their levels in `_margin_ratios`.
"""
