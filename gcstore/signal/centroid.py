"""Profile spectra to sticks."""

import numpy as np

from gcstore.kernel import kernel
from gcstore.model import Floats, Integers, Run, Spectra


def centroided(run: Run) -> Run:
    """Return the run with one point for each mass peak; a centroided run comes back as it is."""
    if not run.profile:
        return run
    sticks = centroid_scans(run.scans.offsets, run.scans.mz, run.scans.intensity)
    return Run(run.rt, Spectra(*sticks), metadata=run.metadata)


@kernel
def centroid_scans(offsets: Integers, mz: Floats, intensity: Floats) -> tuple[Integers, Floats, Floats]:
    """Give each mass peak its summed intensity at its centre of mass.

    A peak ends at a zero, at a hole in the sampling (files often drop their zeros), or at a
    valley under 80% of the maxima on both sides.
    """
    stick_offsets = np.zeros(len(offsets), np.int64)
    stick_mz, stick_intensity = np.empty(len(mz)), np.empty(len(mz))
    count = 0
    for scan in range(len(offsets) - 1):
        first, last = offsets[scan], offsets[scan + 1] - 1
        total = moment = top = 0.0
        for point in range(first, last + 1):
            value = max(intensity[point], 0.0)
            total += value
            moment += value * mz[point]
            top = max(top, value)
            ends = point == last or value == 0
            if not ends:
                step = mz[point + 1] - mz[point]
                before = mz[point] - mz[point - 1] if point > first else np.inf
                after = mz[point + 2] - mz[point + 1] if point + 1 < last else np.inf
                crest = point + 1
                if value < 0.8 * top:
                    while crest < last and intensity[crest + 1] > intensity[crest] > value:
                        crest += 1
                ends = step > min(2.5 * min(before, after), 0.5) or value < 0.8 * min(top, intensity[crest])
            if ends:
                if total > 0:
                    stick_mz[count], stick_intensity[count] = moment / total, total
                    count += 1
                total = moment = top = 0.0
        stick_offsets[scan + 1] = count
    return stick_offsets, stick_mz[:count], stick_intensity[:count]
