"""What every library format is read into."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gcstore.model import Floats
from gcstore.readers import limits, text
from gcstore.readers.refusal import Refusal, quoted
from gcstore.readers.units import seconds_per

_TIME = re.compile(r"(.*?)\s*([A-Za-z]*)\.?", re.DOTALL)
_TOTALS = {"total", "totals", "sum", "grandtotal"}
_LONGEST_RUN_MINUTES = 120


@dataclass(frozen=True)
class Entry:
    """One compound. NaN and None mark what the file does not give."""

    line: int
    name: str
    mz: Floats
    intensity: Floats
    ri: float
    rt: float
    rt_is_bare: bool  # no unit was stated, so `rt` is the number as written
    formula: str | None
    inchikey: str | None
    cas: str | None
    ri_scale: str | None
    target_mz: list[float] | None
    fields: Mapping[str, str]


# Reading a record is put off, so that one Refusal costs one record.
Draft = Callable[[], Entry]


def make_entry(
    line: int,
    name: str,
    ions: tuple[Floats, Floats],
    fields: Mapping[str, str],
    *,
    ri: float = math.nan,
    time: tuple[float, float | None] = (math.nan, None),
    formula: str = "",
    inchikey: str = "",
    cas: str = "",
    ri_scale: str | None = None,
    target_mz: list[float] | None = None,
) -> Entry:
    """Check and tidy a record. `time` is a number and the seconds in its unit."""
    where = f"the record at line {line}"
    mz, intensity = ions
    if not (name := " ".join(name.split())):
        raise Refusal(f"{where} has no name")
    if len(mz) and not (
        mz.min() >= 0 and mz.max() <= limits.MZ and 0 <= intensity.min() <= intensity.max() < 1e30
    ):
        raise Refusal(f"{where} has a negative or impossibly large m/z or intensity")
    kept = (mz > 0) & (intensity > 0)
    mz, intensity = mz[kept], intensity[kept]
    if not len(mz):
        raise Refusal(f"{where} has no ions")
    if (mz[1:] <= mz[:-1]).any():
        mz, place = np.unique(mz, return_inverse=True)
        intensity = np.bincount(place, intensity).astype(np.float64)
    value, unit = time
    formula_, inchikey_, cas_ = (None if text.is_blank(cell) else cell for cell in (formula, inchikey, cas))
    return Entry(
        line,
        name,
        mz,
        intensity / intensity.max() * 1000,
        ri if ri > 0 else math.nan,
        value * (unit or 1.0) if value > 0 else math.nan,
        unit is None and value > 0,
        formula_,
        inchikey_,
        cas_,
        ri_scale,
        target_mz,
        {key: cell for key, cell in fields.items() if cell},
    )


def loose_number(written: str, what: str, line: int, *, grouped: bool = False) -> float:
    """Read a field of a file that may mix decimal marks. With `grouped`, 1,234 is over a thousand."""
    written = written.split("\n")[0]
    as_point = text.is_number(written, ".") and (grouped or "," not in written or "." in written)
    return text.parse_number(written, "." if as_point else ",", f"the {what} of the record at line {line}")


def written_index(written: str, line: int) -> float:
    """No index is under 100, so in 1,234 the comma groups digits, and in 959,450 it marks decimals."""
    return loose_number(written, "retention index", line, grouped=bool(re.match(r"\d,\d{3}(?!\d)", written)))


def written_time(written: str, line: int, unit: float | None = None) -> tuple[float, float | None]:
    """Return a time and the seconds in its unit, which the text may state."""
    written = written.split("\n")[0]
    if text.is_blank(written) or not (parts := _TIME.fullmatch(written)):
        return math.nan, None
    if parts[2] and not seconds_per(parts[2]):
        raise Refusal(f"the record at line {line} has {quoted(written)} as its retention time")
    return loose_number(parts[1], "retention time", line), seconds_per(parts[2]) or unit


def without_totals(table: text.Table) -> text.Table:
    """Leave out the row of sums that a spreadsheet may end with."""
    rows = [row for row in table.rows if not _TOTALS & set(map(text.fold, row[1]))]
    return replace(table, rows=rows)


def bare_unit(longest: float) -> float:
    """Return the seconds in the unit of a library's times, where it states none."""
    return 60.0 if longest <= _LONGEST_RUN_MINUTES else 1.0
