"""A file as people save it in; a DataFrame out.

Start at `_reading`. A workbook, or the ends of a text file, become a grid of cells (`_workbooks`,
`_delimited`), in which `_layout` finds the table. `_records` hands the lines between those ends to a
library (`_plan`, `_parsing`), once `_scanning` has found them plain. `_published` undoes the customs of known
publishers, and `_columns` gives the cells their types. `_typed` reads the formats that store types.
`_totals` looks for rows that are sums of others.
"""
