"""mzML, through pyteomics. Arrays are decoded here, as pyteomics neither bounds nor checks them."""

from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
from pyteomics.mzml import MzML

from gcstore.model import Run
from gcstore.readers.refusal import Refusal, quoted
from gcstore.readers.runs.assemble import assemble_run, iso_time, joined, stated_range
from gcstore.readers.runs.markup import Unpacker, header_attribute, xml_stream
from gcstore.readers.units import seconds_per

_ARRAYS = {"MS:1000514": "mz", "MS:1000515": "intensity"}
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_NUMPRESS = {
    **dict.fromkeys(("MS:1002312", "MS:1002746"), "linear"),
    **dict.fromkeys(("MS:1002313", "MS:1002747"), "pic"),
    **dict.fromkeys(("MS:1002314", "MS:1002748"), "slof"),
}
_ZLIB = {"MS:1000574", "MS:1002746", "MS:1002747", "MS:1002748", "MS:1003088"}
_UNCOMPRESSED = "MS:1000576"
_TIME_UNITS = {
    "UO:0000010": 1.0,
    "UO:0000031": 60.0,
    "UO:0000028": 0.001,
    "MS:1000038": 60.0,
    "MS:1000039": 1.0,
}
_LEVEL, _TIME, _PROFILE, _MSN = "MS:1000511", "MS:1000016", "MS:1000128", "MS:1000580"
_LOWER_LIMIT, _UPPER_LIMIT, _LIGHT = "MS:1000501", "MS:1000500", "MS:1000804"


class _NoVocabulary:
    """Terms are matched by accession, so none need be fetched, and newer ones do no harm."""

    def __getitem__(self, accession: str) -> SimpleNamespace:
        return SimpleNamespace(name=accession, relationship=())


class _Reader(MzML):
    _cv_type_cache: ClassVar[dict[str, type]] = {}  # or other readers would inherit our lack of types

    def _handle_binary(self, info: dict[str, Any], **_: Any) -> dict[str, Any]:
        """Hand each array over undecoded, with all of its terms."""
        terms = _terms(info)
        return {name: (info["binary"], terms) for accession, name in _ARRAYS.items() if accession in terms}


def read_mzml(data: bytes) -> Run:
    unpack = Unpacker(len(data))
    times: list[float] = []
    pairs, windows, profile_scans = [], [], 0
    with xml_stream(data, "mzML") as stream:
        metadata = {
            "format": "mzML",
            "title": header_attribute(stream, "sample", "name"),
            "acquired": iso_time(header_attribute(stream, "run", "startTimeStamp")),
            "instrument": header_attribute(stream, 'userParam(?= name="instrument")', "value"),
        }
        for spectrum in _survey_scans(stream):
            where = f"spectrum {quoted(str(spectrum.get('id', len(times) + 1)))}"
            scan = _first(spectrum, "scan")
            window = _terms(_first(scan, "scanWindow"))
            times.append(_seconds(_terms(scan).get(_TIME), where))
            pairs.append(_points(spectrum, unpack, where))
            windows.append([_number(window.get(limit)) for limit in (_LOWER_LIMIT, _UPPER_LIMIT)])
            profile_scans += _PROFILE in _terms(spectrum)
    if not times:
        raise Refusal("it holds no MS1 spectra, only chromatograms or MS/MS scans")
    metadata |= stated_range(*zip(*windows, strict=True))
    return assemble_run(
        np.array(times), joined(pairs), metadata, stated_profile=2 * profile_scans > len(times)
    )


def _survey_scans(stream: Any) -> Iterator[dict[str, Any]]:
    reader = _Reader(stream, cv=_NoVocabulary(), use_index=False, read_schema=False, huge_tree=True)
    for spectrum in reader:
        terms = _terms(spectrum)
        level = terms.get(_LEVEL, 2 if _MSN in terms else 1)
        is_light = _LIGHT in terms or ("intensity" in spectrum and "mz" not in spectrum)  # UV or PDA
        if _number(level) == 1 and not is_light:
            yield spectrum


def _terms(info: Mapping[str, Any]) -> dict[str, Any]:
    """Key an element's controlled terms by accession."""
    return {
        accession: value for name, value in info.items() if (accession := getattr(name, "accession", None))
    }


def _first(info: Mapping[str, Any], element: str) -> dict[str, Any]:
    entries = info.get(f"{element}List", {}).get(element) or [{}]
    return entries[0] or {}


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else np.nan


def _seconds(time: Any, where: str) -> float:
    if np.isnan(_number(time)):
        raise Refusal(f"{where} has no scan start time, so the file is not a chromatographic run")
    unit = time.unit_info or ""
    if not (length := _TIME_UNITS.get(unit) or seconds_per(unit)):
        raise Refusal(f"the time of {where} does not say whether it is in seconds or minutes")
    return float(time) * length


def _points(spectrum: dict[str, Any], unpack: Unpacker, where: str) -> tuple[np.ndarray, np.ndarray]:
    stated = int(spectrum.get("defaultArrayLength") or 0)
    mz, intensity = (
        _array(unpack, *spectrum[name]) if name in spectrum else np.empty(0) for name in _ARRAYS.values()
    )
    if len(mz) != len(intensity) or (stated and stated != len(mz)):
        raise Refusal(
            f"{where} is damaged: it states {stated:,} points, "
            f"with {len(mz):,} m/z and {len(intensity):,} intensities"
        )
    return mz, intensity


def _array(unpack: Unpacker, encoded: object, terms: dict[str, Any]) -> np.ndarray:
    known = {*_ARRAYS, *_TYPES, *_NUMPRESS, *_ZLIB, _UNCOMPRESSED}
    if unknown := sorted(terms.keys() - known):
        raise Refusal(
            f"its arrays use a coding that is not read ({unknown[0]}); "
            "convert it again with zlib or no compression"
        )
    content = unpack(encoded, deflated=not _ZLIB.isdisjoint(terms))
    if not content:
        return np.empty(0)
    if codings := [coding for accession, coding in _NUMPRESS.items() if accession in terms]:
        from gcstore.readers.runs.numpress import decode_numpress

        return decode_numpress(codings[0], content)
    if not (types := [dtype for accession, dtype in _TYPES.items() if accession in terms]):
        raise Refusal("one of its arrays does not state its number type")
    return np.frombuffer(content, types[0])
