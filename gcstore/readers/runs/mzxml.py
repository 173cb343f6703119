"""mzXML, through pyteomics."""

import re
from typing import Any, ClassVar

import numpy as np
from pyteomics.mzxml import MzXML

from gcstore.model import Run
from gcstore.readers.refusal import Refusal, quoted
from gcstore.readers.runs.assemble import assemble_run, joined, stated_range
from gcstore.readers.runs.markup import Unpacker, header_attribute, xml_stream

_DURATION = re.compile(r"(-?)P(?:0+[YMD])*T(?=.)(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+(?:[eE][-+]?\d+)?)S)?")


class _Reader(MzXML):
    # pyteomics turns times into minutes, and seconds would not come back equal.
    _converters: ClassVar[dict[str, Any]] = {**MzXML._converters, "duration": str}

    def _decode_peaks(self, info: dict[str, Any]) -> None:
        """Leave the points encoded, to be unpacked within limits."""


def read_mzxml(data: bytes) -> Run:
    unpack = Unpacker(len(data))
    times: list[float] = []
    pairs, lows, highs, profile_scans = [], [], [], 0
    with xml_stream(data, "mzXML") as stream:
        metadata = {"format": "mzXML", "instrument": header_attribute(stream, "msModel", "value")}
        # The path keeps the file's order; "scan" alone would sort by numbers that may repeat.
        for scan in _Reader(stream, use_index=False, read_schema=False, huge_tree=True).iterfind("//scan"):
            if scan.get("msLevel", 1) != 1:
                continue
            where = f"scan {scan.get('num', len(times) + 1)}"
            times.append(_seconds(scan.get("retentionTime"), where))
            pairs.append(_points(scan, unpack, where))
            lows.append(scan.get("startMz") or 0)
            highs.append(scan.get("endMz") or 0)
            profile_scans += scan.get("centroided") is False
    if not times:
        raise Refusal("it holds no MS1 spectra")
    metadata |= stated_range(lows, highs)
    return assemble_run(
        np.array(times), joined(pairs), metadata, stated_profile=2 * profile_scans > len(times)
    )


def _seconds(duration: str | None, where: str) -> float:
    if duration is None:
        raise Refusal(f"{where} has no retention time, so the file is not a chromatographic run")
    if not (parts := _DURATION.fullmatch(duration.strip())):
        raise Refusal(f"{where} has the retention time {quoted(duration)}, not one such as 'PT12.5S'")
    hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
    return (3600 * hours + 60 * minutes + seconds) * (-1 if parts[1] else 1)


def _points(scan: dict[str, Any], unpack: Unpacker, where: str) -> tuple[np.ndarray, np.ndarray]:
    stated = scan.get("peaksCount")
    arrays = {}
    for peaks in scan.get("peaks", ()):
        peaks = peaks if isinstance(peaks, dict) else {"peaks": peaks}
        compression, precision = peaks.get("compressionType", "none"), str(peaks.get("precision", 32))
        if compression not in ("none", "zlib") or precision not in ("32", "64"):
            raise Refusal(f"{where} has a coding that is not read ({compression}, {precision} bits)")
        content = unpack(peaks.get("peaks"), deflated=compression == "zlib")
        order = ">" if peaks.get("byteOrder", "network") in ("network", "big") else "<"
        kind = peaks.get("contentType") or peaks.get("pairOrder") or "m/z-int"
        arrays[kind] = np.frombuffer(content, f"{order}f{int(precision) // 8}")
    both = arrays.get("m/z-int", np.empty(0))
    mz, intensity = arrays.get("m/z", both[0::2]), arrays.get("intensity", both[1::2])
    if stated == 0 and not mz.any():  # ReAdW writes an empty scan as one pair of zeros
        return mz[:0], intensity[:0]
    if len(mz) != len(intensity) or stated not in (None, len(mz)):
        raise Refusal(f"{where} is damaged: it states {stated} points and holds {len(intensity):,}")
    return mz, intensity
