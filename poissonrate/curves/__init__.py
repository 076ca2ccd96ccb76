"""Rates on a grid in; risks, lifetimes and state probabilities, with their limits, out.

Users hold the classes beside this file; start at `_hazard`. A result passes through four stages, each of
which imports only those before it: `rates`, `integrals`, `limits` and `questions`.
"""
