"""One sample's peaks as MSP records with retention times, as MS-DIAL, RAMClustR or eRah write them."""

import re

import numpy as np

from gcstore.model import Floats, PeakList
from gcstore.readers import text
from gcstore.readers.msp import Record, split_records
from gcstore.readers.peaklists.assemble import assemble_peaks, compound_names
from gcstore.readers.refusal import Refusal, current_file, quoted
from gcstore.readers.units import seconds_factor, seconds_per

_TIME_KEYS = ("retentiontime", "rt", "rettime")
_FIGURES = {
    "area": ("area", "peakarea", "integratedarea"),
    "height": ("height", "peakheight", "integratedheight"),
    "snr": ("snr", "sn", "signalnoise"),
    "ri": ("ri", "retentionindex"),
    "quant_mz": ("quantmass", "quantmz"),
}
_IDENTITY_KEYS = ("inchikey", "formula", "smiles", "cas", "casno")
_SAVED_BY_US = re.compile(r"feature \d+ of .*, named by ")
_NAME_LINE = re.compile(r"^[ \t]*(?:compound_?)?name *:", re.IGNORECASE | re.MULTILINE)
_SPECTRUM_LINE = re.compile(r"^[ \t]*(?:num ?peaks *:|\(? *\d[\d.]*[ \t:,]+\d)", re.IGNORECASE | re.MULTILINE)


def is_msp(start: str) -> bool:
    return bool(_NAME_LINE.search(start[:4096]) and _SPECTRUM_LINE.search(start))


def is_sample_msp(start: str) -> bool:
    return is_msp(start) and any(_written_time(record) for record in split_records(start))


def resembles_library(start: str) -> bool:
    """A library may have retention times too, but it identifies every entry and has no areas."""
    records = list(split_records(start))
    return lacks_amounts(start) and all(
        record.get(*_IDENTITY_KEYS) or _SAVED_BY_US.match(record.get("comments"))
        for record in records[:-1] or records
    )


def lacks_amounts(start: str) -> bool:
    return not any(record.get(*_FIGURES["area"], *_FIGURES["height"]) for record in split_records(start))


def read_msp(data: bytes) -> PeakList:
    records = list(split_records(text.decode(data, warn_as=current_file())))
    times = []
    for record in records:
        if (time := _written_time(record)) is None:
            raise Refusal(
                f"the record at line {record.line} has no retention time; a library goes with --library"
            )
        times.append(time)
    cells = {name: [record.get(*keys) for record in records] for name, keys in _FIGURES.items()}
    cells["rt"] = [number for number, _ in times]
    # No program groups the digits of a time, so "5,123" is no more in doubt than "5,12".
    mark = "," if any("," in cell for cell in cells["rt"]) else "."

    def numbers(name: str) -> Floats:
        return np.array(
            [
                text.parse_number(cell, mark, f"the {name} of the record at line {record.line}")
                for cell, record in zip(cells[name], records, strict=True)
            ]
        )

    units = {unit for _, unit in times}
    if None in units and len(units) > 1:
        raise Refusal("only some of its retention times state their unit; give it for all or none")
    rt = numbers("rt") * [unit or 1.0 for _, unit in times]
    if None in units:
        rt *= seconds_factor(rt, None, "write 's' or 'min' after each")
    pairs = [record.ions() for record in records]
    known = {name: numbers(name) for name in _FIGURES}
    if np.isnan(known["area"]).all():  # a pseudospectrum's intensities are all the amount there is
        known["area"] = np.array([intensity.sum() for _, intensity in pairs])
    names = compound_names([record.get("name", "compoundname") for record in records])
    return assemble_peaks(rt, pairs, name=names, **known)


def _written_time(record: Record) -> tuple[str, float | None] | None:
    """Return a record's time as text, and the seconds in its unit, as in `RT (min): 5.2` or `RT: 5.2 min`."""
    for key, value in record.fields.items():
        for stem in _TIME_KEYS:
            suffix = key.removeprefix(stem).removeprefix("in")
            if key == stem or (key.startswith(stem) and seconds_per(suffix)):
                parts = re.fullmatch(r"([\d.,]+(?:[eE][-+]?\d+)?) *([A-Za-z]*)\.?", value)
                if parts and re.search("[1-9]", parts[1]):  # libraries write 0 or −1 for none
                    if parts[2] and not seconds_per(parts[2]):
                        raise Refusal(f"the retention time {quoted(value)} has an unknown unit")
                    return parts[1], seconds_per(parts[2] or suffix)
    return None
