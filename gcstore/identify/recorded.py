"""Which masses a run can speak for. A missing ion is evidence only where it would have been seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gcstore.model import Flags, Floats, Integers, Run
from gcstore.signal.mass import nominal

_LEAST_STRETCH = 100  # scans
_BLANK = 1.0  # what a zero reads as in a file that states an offset
_CORE = 0.2  # m/z either side of a whole mass


@dataclass(frozen=True)
class Recorded:
    """Whole masses from `low` to `high`, or only those `selected`."""

    low: float
    high: float
    selected: tuple[float, ...] | None = None

    def holds(self, mz: Floats) -> Flags:
        whole = nominal(mz)
        return (
            (whole >= self.low) & (whole <= self.high)
            if self.selected is None
            else np.isin(whole, self.selected)
        )

    @classmethod
    def union(cls, parts: Sequence[Self]) -> Self:
        scanned = any(part.selected is None for part in parts)
        selected = None if scanned else tuple(sorted({mz for part in parts for mz in part.selected or ()}))
        return cls(min(part.low for part in parts), max(part.high for part in parts), selected)


def has_fine_decimals(mz: Floats) -> Flags:
    """A quadrupole's masses are written with two decimals at most, and accurate ones with more."""
    return np.abs(mz * 100 - np.round(mz * 100)) > 0.01


def recorded_by(run: Run) -> Recorded | None:
    """Return None for a run without signal."""
    seen = run.scans.intensity > 0
    if not seen.any():
        return None
    mz, intensity = run.scans.mz[seen], run.scans.intensity[seen]
    whole = nominal(mz).astype(np.int64)
    stated = nominal(np.array([float(run.metadata.get(key, "nan")) for key in ("mz_min", "mz_max")]))
    low, high = float(np.fmin(whole.min(), stated[0])), float(np.fmax(whole.max(), stated[1]))
    selected = _channels(whole, run.scans.owners()[seen]) or _survivors(whole, mz, intensity)
    return Recorded(low, high, selected)


def _channels(whole: Integers, scan: Integers) -> tuple[float, ...] | None:
    """Selected-ion monitoring: some masses of the range, each in every scan for long stretches."""
    masses = np.flatnonzero(np.bincount(whole))
    if len(masses) > 0.9 * (np.ptp(masses) + 1) > 10 or not np.bincount(scan)[scan[0] :].all():
        return None
    cells = np.unique(whole * (scan[-1] + 2) + scan)
    stretches = np.diff(np.flatnonzero(np.diff(cells, prepend=-2, append=-2) != 1))
    steady = np.median(stretches) >= _LEAST_STRETCH
    return tuple(masses.astype(float).tolist()) if steady else None


def _survivors(whole: Integers, mz: Floats, intensity: Floats) -> tuple[float, ...] | None:
    """A scan that was blanked around all but a few whole masses, leaving only noise between the others."""
    signal = intensity > _BLANK
    core = signal & (np.abs(mz - whole) <= _CORE)
    kept, touched = (np.flatnonzero(np.bincount(whole[points])) for points in (core, signal))
    blanked = core[intensity.argmax()] and len(touched) > 5 * len(kept)
    return tuple(kept.astype(float).tolist()) if blanked else None
