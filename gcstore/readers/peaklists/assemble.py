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
_TOLERANCE_MZ = 0.0015
_LEAST_PAIRS = 20  # with fewer, the decimals decide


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
    """Accurate masses have three decimals or more, and a strong ion has the same ones in many peaks.

    A quadrupole may write as many decimals, but they wander: of its pairs of masses within ten
    tolerances, only a tenth are within one.
    """
    hundredths = spectra.mz * 100
    if 2 * np.count_nonzero(np.abs(hundredths - np.round(hundredths)) > 0.01) <= len(hundredths):
        return False
    peaks = (spectra[peak] for peak in range(len(spectra)))
    strong = np.sort(np.concatenate([mz[np.argsort(signal, kind="stable")[-8:]] for mz, signal in peaks]))
    same, near = (
        (np.searchsorted(strong, strong + reach) - np.arange(1, len(strong) + 1)).sum()
        for reach in (_TOLERANCE_MZ, 10 * _TOLERANCE_MZ)
    )
    return bool(near < _LEAST_PAIRS or same > 0.25 * near)
