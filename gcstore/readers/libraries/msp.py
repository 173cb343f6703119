"""NIST MSP in its dialects, and AMDIS MSL."""

import math
import re
from collections.abc import Iterator
from functools import partial

from gcstore.readers.libraries.entry import Draft, Entry, make_entry, written_index, written_time
from gcstore.readers.msp import Record, split_records
from gcstore.readers.units import seconds_per

_NAME = re.compile(r"^[ \t]*(?:compound_?)?name *:", re.IGNORECASE | re.MULTILINE)
_INDEX_KEYS = ("ri", "retentionindex", "kovats", "kovatsindex", "kovatsri", "retindex")
_TIME_KEY = re.compile(r"(?:retentiontime|rettime|rt)(?:in)?([a-z]*)")
# NIST gives an index for each kind of column. Only the non-polar ones are comparable with each other.
_NIST_INDEX = [re.compile(rf"(?<!\w)(?:{kind})=(\d+)", re.I) for kind in ("SemiStdNP|s", "StdNP|n", "any|a")]
_COMMENT_INDEX = re.compile(r"(?<!\w)(?:retention[ _]index|RI)[=:] ?(\d+(?:\.\d+)?)", re.IGNORECASE)
_FAME_NAME = re.compile(r"\[C(\d+)\] methyl ", re.IGNORECASE)
_SHOWN_ELSEWHERE = {"name", "numpeaks", "formula", "inchikey"}


def has_records(start: str) -> bool:
    return _NAME.search(start) is not None


def drafts(content: str, lines_before: int) -> Iterator[Draft]:
    for record in split_records(content):
        record.line += lines_before
        yield partial(_entry, record)


def _entry(record: Record) -> Entry:
    name = record.get("name", "compoundname")
    ri, scale = _index(record)
    if (fame := _FAME_NAME.match(name)) and ri == 100 * int(fame[1]):
        scale = "fame"
    return make_entry(
        record.line,
        record.get("mstn") or name,  # Golm's own name field strings several codes together
        record.ions(),
        {key: value for key, value in record.fields.items() if key not in _SHOWN_ELSEWHERE},
        ri=ri,
        time=_time(record),
        formula=record.get("formula", "form"),
        inchikey=record.get("inchikey", "metinchikey"),
        cas=record.get("cas", "casno", "casnumber").partition(";")[0].strip(),
        ri_scale=record.get("riscale").lower() or scale,
    )


def _index(record: Record) -> tuple[float, str | None]:
    written = record.get(*_INDEX_KEYS)
    if "=" in written:
        found = next(filter(None, (pattern.search(written) for pattern in _NIST_INDEX)), None)
        return (float(found[1]), "alkane") if found else (math.nan, None)
    if written:
        return written_index(written, record.line), "alkane" if "rivar5alk" in record.fields else None
    found = _COMMENT_INDEX.search(record.get("comments", "comment"))
    return float(found[1]) if found else math.nan, None


def _time(record: Record) -> tuple[float, float | None]:
    for key, value in record.fields.items():
        if (found := _TIME_KEY.fullmatch(key)) and (not found[1] or seconds_per(found[1])):
            return written_time(value, record.line, seconds_per(found[1]))
    return math.nan, None
