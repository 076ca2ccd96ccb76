"""From an Excel workbook to a grid of cells."""

import io
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, TypeAlias

from poissonrate._core.memory import check_size
from poissonrate._core.messages import count, first_few, suggest, warn
from poissonrate.errors import DataError
from poissonrate.io.reading._layout import Grid, trim
from poissonrate.io.reading._libraries import reading_with
from poissonrate.io.reading._number_columns import EXACT_IN_FLOAT

# First row, row after the last, and first column of a merged range, counted from 0.
_Merge: TypeAlias = tuple[int, int, int]

_BYTES_PER_CELL = 300


def read_xlsx(content: bytes, sheet: str | None) -> Grid:
    """One sheet of an .xlsx workbook, with formulas replaced by their saved results."""
    with reading_with("openpyxl", "Excel"):
        import openpyxl

        # The faster read-only mode does not see merged cells.
        book = openpyxl.load_workbook(io.BytesIO(content), keep_links=False)
        for page in book.worksheets:
            size = _BYTES_PER_CELL * page.max_row * page.max_column
            check_size(size, f"Sheet {page.title!r}", "Delete its unused rows and columns, or save as CSV.")
        visible = {page.title: page.values for page in book.worksheets if page.sheet_state == "visible"}
        page = book[_choose(sheet, [page.title for page in book.worksheets], visible)]
        if formulas := [cell.coordinate for row in page.iter_rows() for cell in row if cell.data_type == "f"]:
            page = openpyxl.load_workbook(io.BytesIO(content), keep_links=False, data_only=True)[page.title]
            if unsaved := [at for at in formulas if page[at].value is None and page[at].data_type == "n"]:
                raise DataError(
                    f"The formulas in cells {first_few(unsaved)} have no saved result. Open the workbook in "
                    "a spreadsheet program and save it again."
                )
        merges = [(area.min_row - 1, area.max_row, area.min_col - 1) for area in page.merged_cells.ranges]
        return _grid(list(page.values), merges)


def read_xls(content: bytes, sheet: str | None, encoding: str | None) -> Grid:
    """One sheet of an Excel 97-2003 workbook."""
    with reading_with("xlrd", "Excel"):
        import xlrd

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, encoding_override=encoding, logfile=io.StringIO()
        )
        visible = {p.name: map(p.row_values, range(p.nrows)) for p in book.sheets() if not p.visibility}
        page = book.sheet_by_name(_choose(sheet, book.sheet_names(), visible))
        rows = [[value(cell) for cell in row] for row in page.get_rows()]
        return _grid(rows, [area[:3] for area in page.merged_cells])


def _choose(sheet: str | None, names: list[str], visible: Mapping[str, Iterable[Any]]) -> str:
    """The sheet asked for, or else the only one whose rows could be a table."""
    if sheet is not None:
        if sheet not in names:
            raise DataError(f"There is no sheet {sheet!r}. {suggest(sheet, names)}")
        return sheet
    sizes = {
        name: [sum(cell not in (None, "") for cell in row) for row in rows] for name, rows in visible.items()
    }
    in_use = [name for name in sizes if any(sizes[name])]
    tables = [name for name in in_use if sum(size > 1 for size in sizes[name]) > 1] or in_use or names[:1]
    if len(tables) > 1:
        raise DataError(f"Several sheets hold a table: {first_few(tables, 12)}. Choose one with sheet=.")
    if others := [name for name in in_use if name != tables[0]]:
        warn(f"Read the sheet {tables[0]!r} and left out {first_few(others)}. Confirm that with sheet=.")
    return tables[0]


def _cell(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < EXACT_IN_FLOAT:
        return int(value)
    if isinstance(value, int | float | datetime) and not isinstance(value, bool):
        return value
    return trim(str(value))


def _grid(rows: list[Any], merges: list[_Merge]) -> Grid:
    cells = [_cell(value) for row in rows for value in row]
    grid = Grid.from_flat(cells, [len(row) for row in rows], range(1, len(rows) + 1))
    # A label merged down the rows applies to each. A number may be their sum, so it is not repeated.
    tall = sorted(merge for merge in merges if merge[1] - merge[0] > 1 and merge[0] < len(rows))
    for first, stop, position in tall:
        if isinstance(label := grid.cells[first, position], str):
            grid.cells[first:stop, position] = label
    if tall:
        warn(
            f"The sheet has {count(len(tall), 'cell')} merged down the rows, from row "
            f"{first_few(merge[0] + 1 for merge in tall)}. Text was repeated in each row; a number or date "
            "stays in the first row, and the others are missing. Unmerge the cells to choose otherwise."
        )
    return grid
