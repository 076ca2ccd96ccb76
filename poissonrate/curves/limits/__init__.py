"""A quantity's value and gradient in; its standard error and limits out.

Start at `_methods`. Profile limits come from `_profile`, by a search along the edge of the joint region,
and of its `_outskirts` where it is not convex.
"""
