"""Text, HTML and plots of results. Import from `poissonrate` itself.

`_summary`, `_table` and `_page` are what users call. They lay out with `text/` and draw with `plots/`.
"""
