"""Noise and baseline filters. Each takes and returns a matrix of ions by scans."""

import numpy as np
from scipy import ndimage

from gcstore.model import Floats
from gcstore.signal.bins import scan_seconds


def savitzky_golay(traces: Floats, scans: int, degree: int) -> Floats:
    """Replace each point by the least-squares polynomial around it. Beyond the run there are zeros."""
    weights = np.linalg.pinv(np.vander(np.linspace(-1, 1, scans), degree + 1))[-1]
    return ndimage.correlate1d(traces, (weights + weights[::-1]) / 2, mode="constant")


def moving_mean(traces: Floats, scans: int) -> Floats:
    """The window shrinks at the ends of the run."""
    window = np.ones(scans)
    counts = ndimage.correlate1d(np.ones(traces.shape[1]), window, mode="constant")
    return ndimage.correlate1d(traces, window, mode="constant") / counts


def moving_median(traces: Floats, scans: int) -> Floats:
    """The window shrinks at the ends of the run."""
    medians, wing, length = ndimage.median_filter(traces, (1, scans)), scans // 2, traces.shape[1]
    for scan in {*range(min(wing, length)), *range(max(length - wing, 0), length)}:
        medians[:, scan] = np.median(traces[:, max(scan - wing, 0) : scan + wing + 1], axis=1)
    return medians


def smoothed(traces: Floats, method: str, scans: int, degree: int) -> Floats:
    if method == "savitzky-golay":
        return savitzky_golay(traces, scans, degree)
    return (
        traces if method == "off" else {"mean": moving_mean, "median": moving_median}[method](traces, scans)
    )


def tophat(traces: Floats, rt: Floats, seconds: float) -> Floats:
    """Subtract the morphological opening: whatever is broader than `seconds` is baseline."""
    scans = int(np.clip(seconds / scan_seconds(rt), 2, 2 * len(rt) + 2))
    return ndimage.white_tophat(traces, (1, scans))
