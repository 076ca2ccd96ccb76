"""How the rate follows from the coefficients where it is not simply exp(xβ).

`_form` says which form a fit has, and what its coefficients are called. `_predicting` gives rates and ratios
under any form, and `_population` joins a curve to the reference rates.
"""
