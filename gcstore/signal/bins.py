"""A run on an m/z grid of the user's choice, made dense a few ions at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from gcstore.model import Floats, Integers, Run
from gcstore.signal.centroid import centroided
from gcstore.signal.mass import NOMINAL_SHIFT, trace_ions

_BLOCK_CELLS = 2_000_000
_ROUNDING = 1e-9  # of a bin, so that 50.3 / 0.1 is not taken for 502.999


@dataclass(frozen=True)
class BinnedRun:
    """The points that have signal, sorted by bin. `mz` lists only the bins that hold some."""

    rt: Floats
    mz: Floats
    scan: Integers
    ion: Integers
    intensity: Floats

    @classmethod
    def of(cls, run: Run, ppm: float | None, width: float | None = None, left: float | None = None) -> Self:
        """Bins stand at multiples of `width` and reach `left` below them.

        Without a width they are whole masses or, given `ppm`, accurate ion traces.
        """
        scans = centroided(run).scans
        points = np.flatnonzero(scans.intensity > 0)
        if ppm and width is None and len(points):
            mz, ion = trace_ions(scans.mz[points], ppm)
        else:
            width = width or 1.0
            left = (NOMINAL_SHIFT if width == 1 else width / 2) if left is None else left
            steps, ion = np.unique(
                np.floor((scans.mz[points] + left) / width + _ROUNDING), return_inverse=True
            )
            mz = np.round(steps * width, 8)
        order = np.argsort(ion, kind="stable")[np.count_nonzero(ion < 0) :]
        return cls(run.rt, mz, scans.owners()[points[order]], ion[order], scans.intensity[points[order]])

    def traces(self, ions: range) -> Floats:
        """Return some consecutive bins as a matrix of ions by scans."""
        own = slice(*np.searchsorted(self.ion, (ions.start, ions.stop)))
        cell = (self.ion[own] - ions.start) * len(self.rt) + self.scan[own]
        sums = np.bincount(cell, self.intensity[own], len(ions) * len(self.rt))
        return sums.astype(np.float64, copy=False).reshape(len(ions), len(self.rt))

    def blocks(self) -> Iterator[range]:
        """Cover the bins in ranges whose traces take little memory."""
        size = max(1, _BLOCK_CELLS // max(len(self.rt), 1))
        return (range(first, min(first + size, len(self.mz))) for first in range(0, len(self.mz), size))


def scan_seconds(rt: Floats) -> float:
    """Return the mean time between scans; 1 if there is none to speak of."""
    return float(rt[-1] - rt[0]) / (len(rt) - 1) if len(rt) > 1 and rt[-1] > rt[0] else 1.0
