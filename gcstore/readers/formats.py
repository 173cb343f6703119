"""The table of formats, each recognised by how its content starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gcstore.model import PeakList, Run
from gcstore.readers import foreign
from gcstore.readers.refusal import Refusal, blaming
from gcstore.readers.runs import andi, netcdf
from gcstore.readers.source import Source, read_bytes, read_head
from gcstore.readers.text import decode_head


@dataclass(frozen=True)
class Format:
    recognises: Callable[[bytes, str], bool]  # given the file's first bytes, and those as text
    parse: Callable[[bytes], Run | PeakList]


FORMATS = (
    Format(lambda head, _: head.startswith((*netcdf.CLASSIC_MAGICS, netcdf.HDF5_MAGIC)), andi.read_andi),
)


def recognise(head: bytes) -> Format | None:
    text = decode_head(head)
    return next((candidate for candidate in FORMATS if candidate.recognises(head, text)), None)


def why_unknown(file_name: str, head: bytes) -> str:
    """Say as exactly as possible what a file is that no format recognises."""
    if not head:
        return "the file is empty"
    if not head.strip(b"\0"):
        return "it starts with nothing but zeros, as a file does that is still being copied"
    return (
        foreign.foreign_file(file_name, head)
        or foreign.other_archive(head)
        or "it is not a run (ANDI-MS, mzML, mzXML, JCAMP-DX, Agilent data.ms) "
        "or a peak list (AMDIS ELU, MSP with retention times, a table with times and spectra)"
    )


def read(source: Source) -> Run | PeakList:
    """Read a source of any format. Safe to call from several threads; raises only InputError."""
    with blaming(source.label), np.errstate(all="ignore"):  # values are checked once they are read
        head = read_head(source)
        if (found := recognise(head)) is None:
            raise Refusal(why_unknown(source.member or source.path.name, head))
        return found.parse(read_bytes(source))
