"""Decodes the three MS-Numpress codings (Teleman et al. 2014).

The reference library ends the whole process on damaged input, so it cannot be used on users' files.
"""

import struct

import numpy as np
from numpy.typing import NDArray

from gcstore.kernel import exact_kernel
from gcstore.model import Floats, Integers
from gcstore.readers.refusal import Refusal

_DAMAGED = "a numpress array in it is damaged"


def decode_numpress(coding: str, data: bytes) -> Floats:
    """Decode "pic" (whole numbers), "slof" (logarithms) or "linear" (second differences)."""
    if coding == "pic":
        return _integers(data).astype(np.uint32).astype(np.float64)
    if len(data) < 8:
        raise Refusal(_DAMAGED)
    (fixed_point,) = struct.unpack_from(">d", data)
    if coding == "slof":
        return np.exp(np.frombuffer(data[8:], "<u2") / fixed_point) - 1
    first = np.frombuffer(data[8:16], "<u4").astype(np.int64)
    if len(first) < 2:
        return first / fixed_point
    steps = np.cumsum(np.concatenate((np.diff(first), _integers(data[16:]))))
    return np.cumsum(np.concatenate((first[:1], steps))) / fixed_point


def _integers(data: bytes) -> Integers:
    packed = np.frombuffer(data, np.uint8)
    values, is_whole = _unpack_half_bytes(np.stack((packed >> 4, packed & 15), axis=1).ravel())
    if not is_whole:
        raise Refusal(_DAMAGED)
    return values


@exact_kernel
def _unpack_half_bytes(digits: NDArray[np.uint8]) -> tuple[Integers, bool]:
    """Each 32-bit integer is a count of leading 0 (or, past 8, F) digits, then the rest, lowest first."""
    values = np.empty(len(digits), np.int64)
    count = position = 0
    while position < len(digits):
        lead = int(np.int64(digits[position]))
        if lead == 0 and position == len(digits) - 1:  # fills the last byte
            break
        length = 8 - lead if lead <= 8 else 16 - lead
        if position + length >= len(digits):
            return values[:count], False
        value = 0 if lead <= 8 else -(1 << 4 * length)
        for place in range(length):
            value += int(np.int64(digits[position + 1 + place])) << 4 * place
        values[count] = value - (1 << 32) if value >= 1 << 31 else value
        count += 1
        position += 1 + length
    return values[:count], True
