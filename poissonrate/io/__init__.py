"""Files: `reading` makes tables of them, and the modules here save and load fits.

Start at `_saving`. `_saved_format` turns a model into JSON values, and `_migration` brings old files up to
date.
"""
