"""What a formula may call. `_functions` lists the calls without state, and `_transforms` those that learn."""
