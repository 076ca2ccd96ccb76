"""State probabilities and times in state when rates depend on the time since the state was entered.

Start at `_process`. `_rays` follows people exactly from one moment of entry until they leave the state,
`_renewal` chains those stays together on a mesh of entry times, and `_mesh` refines that mesh.
"""
