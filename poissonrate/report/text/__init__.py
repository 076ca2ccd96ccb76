"""Fits and results as blocks of plain text, which `_writers` turns into each format. Start at `_blocks`."""
