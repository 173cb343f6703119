"""Agilent ChemStation's data.ms: a fixed header, then one record a scan, all big-endian.

A record is its length in 16-bit words, the time in ms, three words, the number of points and the
base peak; then the points; then a trailer. A point is m/z × 20 and an intensity whose top two bits
are a power of 8. (rainbow-api sums points into bins, so it cannot return them as they are.)
"""

import re
import struct
from datetime import datetime

import numpy as np

from gcstore.model import Run, Spectra, offsets_of
from gcstore.readers import limits
from gcstore.readers.refusal import Refusal, cut_short
from gcstore.readers.runs.assemble import assemble_run
from gcstore.readers.text import decode_label

MAGIC = b"\x012\0\0"

_TITLE, _DATE, _INSTRUMENT, _FIRST_RECORD, _SCAN_COUNT, _HEADER_END = 0x18, 0xB2, 0xD0, 0x108, 0x116, 0x11A
_RECORD = struct.Struct(">HI6xH4x")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def is_agilent(head: bytes) -> bool:
    return head.startswith(MAGIC) and b"MS" in head[5:24]  # the same magic starts UV spectra


def read_agilent(data: bytes) -> Run:
    if len(data) < _HEADER_END:
        raise cut_short("it ends inside its header")
    (first_word,) = struct.unpack_from(">I", data, _FIRST_RECORD)
    (scan_count,) = struct.unpack_from(">I", data, _SCAN_COUNT)
    if not first_word or not scan_count:
        raise cut_short("its header, which is filled in when the run ends, lists no scans")
    limits.require_within(scan_count, limits.SCANS, "scans, by its header")

    position = 2 * (first_word - 1)
    records = []
    for scan in range(1, scan_count + 1):
        if position + _RECORD.size > len(data):
            raise cut_short(f"it ends at scan {scan:,} of {scan_count:,}")
        words, milliseconds, points = _RECORD.unpack_from(data, position)
        if not words or position + 2 * words > len(data):
            raise cut_short(f"it ends at scan {scan:,} of {scan_count:,}")
        if not 0 <= 2 * words - _RECORD.size - 4 * points <= 64:
            raise Refusal(f"scan {scan:,} is damaged: its length and its number of points disagree")
        records.append(((position + _RECORD.size) // 2, points, milliseconds))
        position += 2 * words

    starts, counts, times = np.array(records, np.int64).T
    offsets = offsets_of(counts)
    places = np.repeat(starts - 2 * offsets[:-1], counts) + 2 * np.arange(offsets[-1])
    content = np.frombuffer(data, ">u2", len(data) // 2)
    packed = content[places + 1].astype(np.int64)
    intensity = ((packed & 0x3FFF) << 3 * (packed >> 14)).astype(np.float64)
    metadata = {
        "format": "Agilent ChemStation",
        "title": _field(data, _TITLE),
        "acquired": _iso_time(_field(data, _DATE)),
        "instrument": _field(data, _INSTRUMENT),
    }
    return assemble_run(times / 1000, Spectra(offsets, content[places] / 20, intensity), metadata)


def _field(data: bytes, start: int) -> str:
    return decode_label(data[start + 1 : start + 1 + data[start]])


def _iso_time(written: str) -> str | None:
    """Convert "13 Jan 22 02:05 pm". strptime would expect the month in the computer's language."""
    if not (parts := re.match(r"(\d\d?) (\w{3}) (\d\d) (\d\d?):(\d\d) ?([ap]m)?", written.lower())):
        return None
    year, hour = int(parts[3]), int(parts[4])
    if parts[6]:
        hour = hour % 12 + (12 if parts[6] == "pm" else 0)
    try:
        month = _MONTHS.index(parts[2]) + 1
        return datetime(
            year + (2000 if year < 80 else 1900), month, int(parts[1]), hour, int(parts[5])
        ).isoformat()
    except ValueError:
        return None
