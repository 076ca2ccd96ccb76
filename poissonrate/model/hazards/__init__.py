"""A fit and starting points in; the rates that those people meet, as a `Hazard`, out.

Start at `_hazards`. `_curve_scales` chooses the time scales, `_members` reads a population, and `_missing`
sets incomplete rows aside. `_paths` follows people through their bands, and `_rate_grid` puts the model's
rates on those paths.
"""
