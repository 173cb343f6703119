"""Spectra with decimals, as imported lists have them, in an analysis of whole masses."""

from dataclasses import replace

import numpy as np

from gcstore.model import Integers, PeakList, Spectra, offsets_of
from gcstore.signal.mass import nominal


def whole_spectra(spectra: Spectra) -> tuple[Spectra, Integers]:
    """Sum the ions that share a whole mass. Also return the ion that each one went into."""
    mz, owners = nominal(spectra.mz), spectra.owners()
    first = (np.diff(mz, prepend=-1) != 0) | (np.diff(owners, prepend=-1) != 0)
    target = np.cumsum(first) - 1
    intensity = np.bincount(target, spectra.intensity).astype(np.float64)
    return Spectra(offsets_of(first)[spectra.offsets], mz[first], intensity), target


def whole_peaks(peaks: PeakList) -> PeakList:
    spectra, target = whole_spectra(peaks.spectra)
    ion_area = np.bincount(target, peaks.ion_area).astype(np.float64)
    return replace(peaks, spectra=spectra, ion_area=ion_area, quant_mz=nominal(peaks.quant_mz))
