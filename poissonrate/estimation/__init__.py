"""Blocks of events, person-time and design in; estimates with their covariance and likelihood region out.

Everything here works on arrays, and never asks whether they came from a table or from follow-up. Start at
`_maximum`. It takes any `Family` (`_family`) and any penalties (`_penalty`), and maximises them in the
working parameters of `_parametrisation`. What can be read off the result is in `_estimate`, `_sandwich` and
`_profile`.
"""
