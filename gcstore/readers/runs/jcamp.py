"""JCAMP-DX runs: the standard's NTUPLES pages, and the scan lists that file translators write."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gcstore.model import Floats, Run
from gcstore.readers import text
from gcstore.readers.pairs import parse_pairs
from gcstore.readers.refusal import Refusal, cut_short, quoted
from gcstore.readers.runs.assemble import assemble_run, iso_time, joined, stated_range
from gcstore.readers.units import seconds_per

_TABLES = {"xydata", "datatable", "peaktable", "xypoints"}
_SCAN_LABELS = {"page", "scannumber", "retentiontime", "npoints", "tic"}
_NOT_A_RUN = "it holds single spectra or a spectral library, not a run; give a library with --library"


@dataclass
class _Scan:
    labels: dict[str, str] = field(default_factory=dict)
    table: str | None = None


def is_jcamp(start: str) -> bool:
    return re.match(r"(?:\s|\$\$.*\n)*##[^\n=]*=", start) is not None and bool(
        re.search(r"##(TITLE|JCAMP.?DX) *=", start, re.IGNORECASE)
    )


def read_jcamp(data: bytes) -> Run:
    content = text.decode(data)
    header, scans, ended = _split(content)
    kind = header.get("datatype", "")
    if kind and not re.search(r"MASS|MS|LINK", kind.upper()):
        raise Refusal(f"it holds no mass spectra: its data type is {quoted(kind)}")
    timed = [scan for scan in scans if _written_time(scan)]
    if not timed or (len(scans) == 1 and ended) or "molform" in header or "casregistryno" in header:
        raise Refusal(_NOT_A_RUN if scans else "it holds no mass spectra")
    if scans[-1].table is None and not ended and scans[-1].labels.get("npoints") != "0":
        raise cut_short("its last scan has no points")
    if len(timed) < len(scans):
        raise Refusal(f"{len(scans) - len(timed):,} of its {len(scans):,} scans have no retention time")

    x_factor, y_factor = (_factor(header, axis) for axis in (0, 1))
    pairs = [_points(scan, number) for number, scan in enumerate(scans, 1)]
    spectra = joined([(mz * x_factor, intensity * y_factor) for mz, intensity in pairs])
    unit = seconds_per(_item(header, "units", 2)) or 1.0
    rt = np.array([_seconds(scan, number, unit) for number, scan in enumerate(scans, 1)])
    if not ended:
        _require_complete(header, scans[-1], rt[-1], spectra[len(rt) - 1][1], content.endswith("\n"))
    stated = [float(number) for number in re.findall(r"\d+\.?\d*", header.get("massrange", ""))]
    metadata = {
        "format": "JCAMP-DX",
        "title": header.get("title") or header.get("sampledescription"),
        "instrument": header.get("spectrometersystem") or header.get("spectrometerdatasystem"),
        "acquired": _acquired(header),
        **stated_range(stated[:1], stated[1:2]),
    }
    is_profile = "contin" in (kind + header.get("dataformat", "")).lower()
    return assemble_run(rt, spectra, metadata, stated_profile=is_profile)


def _records(content: str) -> Iterator[tuple[str, str]]:
    if "$$" in content:
        content = re.sub(r"\$\$.*", "", content)
    for record in re.split(r"\n[ \t]*##", "\n" + content)[1:]:
        label, _, value = record.partition("=")
        yield text.fold(label), value.strip()


def _split(content: str) -> tuple[dict[str, str], list[_Scan], bool]:
    """Return the header, the scans, and whether the file closes with ##END."""
    header: dict[str, str] = {}
    scans = [_Scan()]
    label = ""
    for label, value in _records(content):
        scan = scans[-1]
        if label not in _SCAN_LABELS and label not in _TABLES:
            if label in ("xfactor", "yfactor", "factor") and header.get(label, value) != value:
                raise Refusal("its scale factors change from scan to scan; export the run as ANDI or mzML")
            header.setdefault(label, value if len(value) < 500 else "")
            continue
        if scan.table is not None or label in scan.labels:  # a scan without points may have no table
            scans.append(scan := _Scan())
        if label in _TABLES:
            scan.table = value
        else:
            scan.labels[label] = value
    return header, [scan for scan in scans if scan.labels or scan.table is not None], label.startswith("end")


def _item(header: dict[str, str], label: str, position: int) -> str:
    """Return one variable's entry in an NTUPLES list, which runs m/z, intensity, time."""
    return [*header.get(label, "").split(","), "", "", ""][position].strip()


def _factor(header: dict[str, str], axis: int) -> float:
    written = header.get(("xfactor", "yfactor")[axis]) or _item(header, "factor", axis)
    return text.parse_number(written or "1", where="a scale factor")


def _written_time(scan: _Scan) -> str:
    page = re.match(r"(?:T|RT|TIME) *= *(.+)", scan.labels.get("page", ""), re.IGNORECASE)
    return page[1] if page else scan.labels.get("retentiontime", "")


def _seconds(scan: _Scan, number: int, unit: float) -> float:
    value, _, word = _written_time(scan).partition(" ")
    if word and seconds_per(word) is None:
        raise Refusal(f"the time of scan {number:,} has the unknown unit {quoted(word)}")
    if "," in value:
        raise Refusal(f"the time of scan {number:,} is {quoted(value)}; JCAMP-DX needs decimal points")
    return text.parse_number(value, where=f"the time of scan {number:,}") * (seconds_per(word) or unit)


def _points(scan: _Scan, number: int) -> tuple[Floats, Floats]:
    form, _, body = (scan.table or "(XY..XY)").partition("\n")
    if not re.match(r"\((\w\w)(\.\.\1)?\)", form.replace(" ", "")):
        raise Refusal(
            f"scan {number:,} is a table of the form {quoted(form)}, and only (XY..XY) pairs are read; "
            "export the run as ANDI or mzML"
        )
    mz, intensity = parse_pairs(body, f"scan {number:,}")
    stated = text.parse_number(scan.labels.get("npoints", ""), where=f"##NPOINTS of scan {number:,}")
    if not math.isnan(stated) and stated != len(mz):
        raise Refusal(
            f"scan {number:,} has {len(mz):,} points where ##NPOINTS says {stated:,.0f}; "
            "the file is cut short or damaged"
        )
    return mz, intensity


def _require_complete(
    header: dict[str, str], last: _Scan, rt: float, intensity: Floats, line_ends: bool
) -> None:
    """Some writers never close a file, so look for other signs that all of it is there."""
    if "jcampdx" in header and not _item(header, "last", 2):
        raise cut_short("it has no closing ##END")
    stated = text.parse_number(_item(header, "last", 2), where="##LAST")
    if stated > 0 and not any(
        math.isclose(rt, stated * unit, rel_tol=1e-4) or rt > stated * 60 for unit in (1, 60)
    ):
        raise cut_short(f"it ends at {rt:g} s, before the time in ##LAST")
    total = text.parse_number(last.labels.get("tic", ""), where="the last ##TIC")
    if not line_ends and intensity.sum() < total - 0.5:
        raise cut_short("its last line is incomplete")


def _acquired(header: dict[str, str]) -> str | None:
    """Only dates with a four-digit year first are taken: 12/01/10 could be any of three days."""
    written = header.get("longdate") or f"{header.get('date', '')} {header.get('time', '')}"
    parts = re.match(r"(\d{4})[-/](\d\d)[-/](\d\d) +(\d\d:\d\d)(:\d\d)?", written)
    return iso_time(parts and f"{parts[1]}-{parts[2]}-{parts[3]}T{parts[4]}{parts[5] or ''}")
