"""Sample sheets: reading one, and matching its rows to a study's files."""

from gcstore.readers.sheet.match import SheetMatch, match_sheet
from gcstore.readers.sheet.parse import Sheet, SheetRow, read_sheet

__all__ = ["Sheet", "SheetMatch", "SheetRow", "match_sheet", "read_sheet"]
