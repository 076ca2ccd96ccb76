"""A file as people save it in; a DataFrame out.

Start at `_reading`. Text and workbooks become a grid of cells (`_delimited`, `_workbooks`), in which
`_layout` finds the table; of a long text file, `_long` leaves the middle to pandas. `_published` undoes the
customs of known publishers, and `_columns` gives the cells their types. `_typed` reads the formats that
store types. `_totals` looks for rows that are sums of others.
"""
