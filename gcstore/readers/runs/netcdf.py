"""The netCDF container under ANDI.

A classic file's header must be checked against its size in any case, because the C library pads a
short file with zeros. That walk gives each array's place, so arrays are views of the bytes: no lock
and no record-by-record copy. The HDF5-based flavour goes through the netCDF4 library.
"""

import math
import threading
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcstore.readers import limits
from gcstore.readers.refusal import Refusal, cut_short
from gcstore.readers.text import decode_label

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
MAGICS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5_MAGIC)
_LIBRARY_LOCK = threading.Lock()  # the netCDF4 library is not thread-safe

_TYPES = dict(enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_MOST_ENTRIES = 10_000

Attributes = dict[str, str | float]


@dataclass(frozen=True)
class Variable:
    values: np.ndarray  # as stored: not scaled, not masked
    attributes: Attributes


@dataclass(frozen=True)
class Dataset:
    attributes: Attributes
    variables: dict[str, Variable]


def read_netcdf(data: bytes, wanted: Collection[str]) -> Dataset:
    """Return the global attributes and those of the wanted variables that the file has."""
    return _read_hdf5(data, wanted) if data.startswith(HDF5_MAGIC) else _read_classic(data, wanted)


class _Header:
    """Walks a classic header: big-endian fields, each padded to four bytes."""

    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 4
        self.count_bytes = 8 if data[3] == 5 else 4
        self.offset_bytes = 4 if data[3] == 1 else 8

    def take(self, size: int) -> bytes:
        start = self.position
        if start + size > len(self.data):
            raise cut_short("its header runs past its end")
        self.position += size + -size % 4
        return self.data[start : start + size]

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def name(self) -> str:
        return self.take(self.count()).decode("latin-1")

    def dtype(self) -> np.dtype:
        if (code := self.integer(4)) not in _TYPES:
            raise Refusal("its netCDF header is damaged (unknown data type)")
        return np.dtype(_TYPES[code])

    def entries(self, tag: int) -> range:
        found, count = self.integer(4), self.count()
        if count > _MOST_ENTRIES or (count and found != tag):
            raise Refusal("its netCDF header is damaged")
        return range(count)

    def attributes(self) -> Attributes:
        found: Attributes = {}
        for _ in self.entries(_ATTRIBUTES):
            name, dtype = self.name(), self.dtype()
            content = self.take(self.count() * dtype.itemsize)
            if content:
                is_text = dtype.kind == "S"
                found[name] = decode_label(content) if is_text else float(np.frombuffer(content, dtype)[0])
        return found

    def shape(self, lengths: list[int]) -> list[int]:
        rank = self.count()
        axes = [self.count() for _ in range(min(rank, 32))]
        if rank > 32 or any(axis >= len(lengths) for axis in axes):
            raise Refusal("its netCDF header is damaged (unknown dimension)")
        return [lengths[axis] for axis in axes]


def _read_classic(data: bytes, wanted: Collection[str]) -> Dataset:
    header = _Header(data)
    records = header.count()
    if records == 256**header.count_bytes - 1:
        raise cut_short("its writer has not yet recorded its length")
    lengths = [(header.name(), header.count())[1] for _ in header.entries(_DIMENSIONS)]
    attributes = header.attributes()
    layout = []
    for _ in header.entries(_VARIABLES):
        name, shape, own, dtype = header.name(), header.shape(lengths), header.attributes(), header.dtype()
        header.count()  # the stated size, which overflows in large files
        layout.append((name, shape, own, dtype, header.integer(header.offset_bytes)))

    # Variables on the unlimited dimension (length 0) are interleaved; a lone one is not padded.
    slabs = [math.prod(shape[1:]) * dtype.itemsize for _, shape, _, dtype, _ in layout if shape[:1] == [0]]
    record_bytes = slabs[0] if len(slabs) == 1 else sum(slab + -slab % 4 for slab in slabs)
    variables = {}
    for name, shape, own, dtype, start in layout:
        slab = math.prod(shape[1:])
        rows, stride = (
            (records, record_bytes) if shape[:1] == [0] else (math.prod(shape[:1]), slab * dtype.itemsize)
        )
        end = start + (rows - 1) * stride + slab * dtype.itemsize if rows and slab else 0
        if end > len(data):
            limits.require_within(rows * slab, limits.POINTS, "values in one array, by its header")
            raise cut_short(f"it has {len(data):,} bytes where its header needs at least {end:,}")
        if end and start < header.position:
            raise Refusal("its netCDF header is damaged (an array overlaps it)")
        if name in wanted:
            view = np.ndarray((rows, slab), dtype, data, start, (stride, dtype.itemsize)) if end else None
            variables[name] = Variable(np.empty(0, dtype) if view is None else view.reshape(-1), own)
    return Dataset(attributes, variables)


def _read_hdf5(data: bytes, wanted: Collection[str]) -> Dataset:
    import netCDF4

    with _LIBRARY_LOCK:
        try:
            dataset = netCDF4.Dataset("memory", memory=data)
        except OSError:
            raise Refusal("it is an HDF5 file that is cut short, damaged or not netCDF") from None
        with dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            found = {name: item for name, item in dataset.variables.items() if name in wanted}
            claimed = sum(math.prod(item.shape) * np.dtype(item.dtype).itemsize for item in found.values())
            limits.require_within(claimed, limits.unpacked_limit(len(data)), "bytes once decompressed")
            variables = {
                name: Variable(np.asarray(item[:]).reshape(-1), _library_attributes(item))
                for name, item in found.items()
            }
            return Dataset(_library_attributes(dataset), variables)


def _library_attributes(owner: Any) -> Attributes:
    found: Attributes = {}
    for name in owner.ncattrs():
        for value in np.ravel(owner.getncattr(name))[:1]:
            found[name] = float(value) if value.dtype.kind in "iuf" else decode_label(str(value).encode())
    return found
