"""Results drawn on matplotlib Axes. `_plots` chooses the plot, and `_axes` has what all of them share."""
