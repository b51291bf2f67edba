"""Excel workbooks."""

import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from bench.formats import cells
from bench.formats.columns import Row
from bench.formats.layout import HEAD_ROWS, read_table
from bench.formats.limits import check_bytes
from bench.formats.recording import Contents, ReadOptions, choose_part
from experiments.errors import BadInput

_EXCEL_ROWS = 2**20


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), "unpacked, it")
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            sheets = book.worksheets
            if options.sheet is None and len(sheets) > 1:
                sheets = [sheet for sheet in sheets if _has_table(sheet)]
                sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
            sheet = sheets[choose_part([sheet.title for sheet in sheets], options.sheet, "--sheet")]
            try:
                return read_table(_rows(sheet), header_row=options.header_row, decimal=options.decimal)
            except BadInput as error:
                raise BadInput(f'sheet "{sheet.title}": {error}') from None


def _has_table(sheet: Any) -> bool:
    numbered = (row for row in islice(_rows(sheet), HEAD_ROWS) if "number" in map(cells.kind, row.cells))
    return len(list(islice(numbered, 2))) == 2


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS), 1):
        row = [_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        yield Row(number, row)


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, int | float):
        return cells.Exact(value)
    if isinstance(value, timedelta):
        return cells.Exact(value.total_seconds())
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else str(value)
