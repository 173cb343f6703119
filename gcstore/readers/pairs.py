"""Spectra written as text: m/z and intensity in turn, with any of the usual punctuation."""

import re

import numpy as np

from gcstore.model import Floats
from gcstore.readers.refusal import Refusal, quoted

_PUNCTUATION = str.maketrans(dict.fromkeys(",;:|()[]{}", " "))
_COMMA_IN_NUMBER = re.compile(r"(?<=\d),(?=\d)")
_STRAY = re.compile(r"[^\d\s.eE+-]", re.ASCII)


def parse_pairs(written: str, where: str, mark: str = ".") -> tuple[Floats, Floats]:
    """Return m/z and intensity in the order written; `where` starts the message if that fails.

    >>> [values.tolist() for values in parse_pairs("(55 102) 70:10; 73,999", "line 1")]
    [[55.0, 70.0, 73.0], [102.0, 10.0, 999.0]]
    """
    if mark == ",":
        written = _COMMA_IN_NUMBER.sub(".", written)
    words = written.translate(_PUNCTUATION).split()
    try:
        if _STRAY.search(" ".join(words)):
            raise ValueError
        numbers = np.array(words, np.float64)
    except ValueError:
        raise Refusal(f"{where} has {quoted(_first_non_number(words))} among its ions") from None
    if len(numbers) % 2:
        raise Refusal(f"{where} has an m/z without an intensity; the file may be cut short")
    return numbers[0::2], numbers[1::2]


def _first_non_number(words: list[str]) -> str:
    number = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
    return next((word for word in words if not number.fullmatch(word)), "")
