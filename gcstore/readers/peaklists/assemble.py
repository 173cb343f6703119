"""What every peak list reader ends with."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gcstore.model import Floats, PeakList, Spectra
from gcstore.readers import limits
from gcstore.readers.refusal import Refusal, remark
from gcstore.readers.runs.assemble import in_mz_order, joined, require_sound

_UNNAMED = re.compile(r"(unknown|peak|analyte)? ?#?\d*", re.IGNORECASE)
_POSITIVE_OR_UNKNOWN = ("ri", "quant_mz", "left_width", "right_width")  # programs write 0 or −1 for none


def assemble_peaks(rt: Floats, pairs: Sequence[tuple[Floats, Floats]], **known: ArrayLike) -> PeakList:
    """Make a PeakList without the ions of zero intensity that pad exported spectra."""
    limits.require_within(len(rt), limits.PEAKS, "peaks")
    spectra = joined(pairs)
    require_sound(rt, spectra)
    if (rt < 0).any():
        raise Refusal(f"it has a negative retention time ({rt.min():g} s)")
    spectra = in_mz_order(spectra.keep_ions((spectra.intensity > 0) & (spectra.mz > 0)))
    for column in known.keys() & _POSITIVE_OR_UNKNOWN:
        values = np.asarray(known[column], np.float64)
        known[column] = np.where(values > 0, values, np.nan)
    peaks = PeakList.build(rt, spectra, accurate=_is_accurate(spectra), **known)
    usable = np.flatnonzero(np.diff(peaks.spectra.offsets))
    if len(usable) < len(peaks):
        if not len(usable):
            raise Refusal("none of its peaks has a spectrum; export the list again with spectra")
        remark(f"{len(peaks) - len(usable):,} of its {len(peaks):,} peaks have no spectrum and were left out")
    return peaks.take(usable)


def compound_names(written: Sequence[str]) -> NDArray[np.object_]:
    """Return names with None for placeholders, since "Unknown 7" is another compound in each run."""
    return np.array([None if _UNNAMED.fullmatch(name) else name for name in written], object)


def _is_accurate(spectra: Spectra) -> bool:
    """A quadrupole's m/z are whole or on a grid of 0.05; accurate masses have three decimals or more."""
    hundredths = spectra.mz * 100
    return bool(2 * np.count_nonzero(np.abs(hundredths - np.round(hundredths)) > 0.01) > len(hundredths))
