"""A user's call in; a `RateFit`, and all that can be asked of it, out.

Start at `_fit`: it records the `Call`, has `study` read the data, and `_estimating` makes a `Model` of that.
`RateFit` is a thin face on the `Model`; prediction and comparison have files of their own, and curves are
made in `hazards`.
"""
