"""Predictions for people with a history: clocks that stand or run, and exposures that are planned."""
