"""Splits MSP and AMDIS MSL text into records, for peak lists and libraries alike. Raises Refusal."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from gcstore.model import Floats
from gcstore.readers.pairs import parse_pairs
from gcstore.readers.refusal import Refusal, quoted
from gcstore.readers.text import fold

_FIELD = re.compile(r"([^\W\d][^:]{0,60}):(.*)")
# Nearly all of a library is lines of plain numbers, which are taken many at once.
_LINE_OR_IONS = re.compile(r"(?m)^(?:\d[\d \t.;]*+(?:\n\d[\d \t.;]*+$)*+$|.*)")
_IONS = re.compile(r"[(\[{]?\s*\.?\d")
_ANNOTATION = re.compile(r'"[^"\n]*"')
_COUNT_KEYS = ("numpeaks", "numberofpeaks", "npeaks")


@dataclass
class Record:
    line: int
    fields: dict[str, str] = field(default_factory=dict)  # by folded name; repeats are joined by line feeds
    ion_lines: list[str] = field(default_factory=list)

    def get(self, *keys: str) -> str:
        """Return the first of these fields that is filled in, or an empty string."""
        return next((self.fields[key] for key in keys if self.fields.get(key)), "")

    def ions(self) -> tuple[Floats, Floats]:
        """Return m/z and intensity as written, checked against `Num Peaks` if there is one."""
        where = f"the record at line {self.line}"
        written = _ANNOTATION.sub(" ", "\n".join(self.ion_lines))
        stated = self.get(*_COUNT_KEYS)
        if stated and not re.fullmatch(r"\d{1,9}", stated, re.ASCII):
            raise Refusal(f"{where} has {quoted(stated)} as its number of peaks")
        if "," in written and "." not in written:
            # "73,5 100,0" is one ion or two: the stated count decides, or else a pair to each line.
            with suppress(Refusal):
                mz, intensity = parse_pairs(written, where, ",")
                if stated and len(mz) == int(stated):
                    return mz, intensity
                if not stated and len(mz) == written.count("\n") + 1 and not re.search(r"[(;]|, ", written):
                    return mz, intensity
        mz, intensity = parse_pairs(written, where)
        if stated and len(mz) != int(stated):
            raise Refusal(f"{where} has {len(mz)} ions where it states {stated}; it is cut short or damaged")
        return mz, intensity


def split_records(content: str) -> Iterator[Record]:
    """Yield each record. A new one starts at a field that follows ions, or at a second `Name`."""
    record: Record | None = None
    after_gap = False
    following = 1
    for line in _LINE_OR_IONS.findall(content):
        number, following = following, following + 1 + line.count("\n")
        line = line.strip()
        if not line or line.startswith(("#", "//")):
            after_gap = True
            continue
        if named := _FIELD.match(line):
            key, value = fold(named[1]), named[2].strip()
            if record is None or _starts_another(record, key, after_gap):
                if record is not None:
                    yield record
                record = Record(number)
            record.fields[key] = f"{record.fields[key]}\n{value}" if record.fields.get(key) else value
        elif record is not None and (record.ion_lines or record.get(*_COUNT_KEYS) or _is_ions(line)):
            record.ion_lines.append(line)
        after_gap = False
    if record is not None:
        yield record


def _starts_another(record: Record, key: str, after_gap: bool) -> bool:
    is_empty = after_gap and record.get(*_COUNT_KEYS) == "0"
    return bool(record.ion_lines) or is_empty or (key == "name" and key in record.fields)


def _is_ions(line: str) -> bool:
    """Tell the first ions from a long name or comment that runs on to another line."""
    return _IONS.match(line) is not None and not re.search(r"[^\W\deE]{2}", _ANNOTATION.sub("", line))
