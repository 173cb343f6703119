"""Turns an Excel or OpenDocument workbook into the same table of text that a CSV gives."""

import io
import re
import zipfile

from gcstore.readers import limits
from gcstore.readers.refusal import Refusal
from gcstore.readers.text import HeaderScore, Row, Table, best_header, table_under, trim

_ZIP_MAGIC, _XLS_MAGIC = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 20_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_MAGIC, _XLS_MAGIC))


def workbook_table(data: bytes, score: HeaderScore) -> Table | None:
    """Return the table with the best header among the visible worksheets; the first wins a tie."""
    import fastexcel

    if data.startswith(_ZIP_MAGIC):
        _require_modest(data)
    tables = []
    try:
        workbook = fastexcel.read_excel(data)
        for name in workbook.sheet_names:
            sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if sheet.visible != "visible" or not sheet.width:
                continue
            numbers = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="float")
            columns = [
                map(_as_typed, words.to_pylist(), values.to_pylist())
                for words, values in zip(sheet.to_arrow().columns, numbers.to_arrow().columns, strict=True)
            ]
            cells = map(list, zip(*columns, strict=True))
            rows: list[Row] = [(line, row) for line, row in enumerate(cells, 1) if any(row)]
            if header := best_header(rows, score):
                tables.append(table_under(header, rows))
    except fastexcel.FastExcelError:
        raise Refusal(
            "the workbook is damaged or protected by a password; save it again, or as CSV"
        ) from None
    return max(tables, key=lambda table: score(table.header), default=None)


def _as_typed(cell: str | None, number: float | None) -> str:
    """Undo the library's rounding to nine decimals, and the midnight that it adds to a date."""
    if cell and number is not None and cell == f"{number:.9f}".rstrip("0").rstrip(".") and number % 1:
        return f"{number:.15g}"
    return re.sub(r"^(\d{4}-\d\d-\d\d) 00:00:00$", r"\1", trim(cell or ""))


def _require_modest(data: bytes) -> None:
    """The library lays a worksheet out in full, so one stray far-off cell could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.require_within(unpacked, 4 * limits.SHEET_BYTES, "bytes once decompressed")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                height = width = 0
                for cell in re.finditer(rb'c r="([A-Z]{1,3})(\d{1,9})"[^<>/]*>', archive.read(name)):
                    column = sum((letter - 64) * 26**place for place, letter in enumerate(cell[1][::-1]))
                    height, width = max(height, int(cell[2])), max(width, column)
                limits.require_within(height * width, _MOST_CELLS, "cells between a worksheet's corners")
