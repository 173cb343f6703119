"""How noisy a run is: variance = floor² + gain · intensity + (model error · intensity)²."""

import numpy as np

from gcstore.kernel import kernel
from gcstore.model import Floats, Singles

MODEL_ERROR = 0.02  # no peak model holds better than this share of the signal
_MEDIAN_CHI2 = 0.455


def counting_gain(matrix: Singles, floor: float, width: float) -> float:
    """Return the variance per unit of intensity, as it counts over a peak `width` scans wide.

    Some instruments smooth their traces, so neighbouring scans look quiet but repeat each other.
    Scans further apart show the real noise, and the ratio tells how many scans share it.
    """
    near, far = (_gain_at_lag(matrix, floor, lag) for lag in (1, max(2, round(width / 2.5))))
    if far < 4 * near or near == 0:
        return near
    return far * min(np.sqrt(far / (2 * near)), max(width / 2, 1))


def _gain_at_lag(matrix: Singles, floor: float, lag: int) -> float:
    for highest in (60 * floor, np.inf):
        ratios = spectral_scatter(matrix, lag, max(1, matrix.size // 300_000), 4 * floor, highest)
        if len(ratios) >= 30:
            return float(np.median(ratios)) / _MEDIAN_CHI2
    return 0.0


@kernel
def spectral_scatter(matrix: Singles, lag: int, stride: int, lowest: float, highest: float) -> Floats:
    """Compare scans with the scaled sum of those `lag` before and after; return misfit² / intensity.

    The scaling takes out the peak's shape, which all its ions share.
    """
    scans, ions = matrix.shape
    ratios = np.empty((scans // stride + 1) * ions)
    usable = np.empty(ions, np.int64)
    count = 0
    for scan in range(lag, scans - lag, stride):
        before, here, after = matrix[scan - lag], matrix[scan], matrix[scan + lag]
        found, inner, outer = 0, 0.0, 0.0
        for ion in range(ions):
            if (
                min(before[ion], here[ion], after[ion]) > 0
                and lowest <= (before[ion] + here[ion] + after[ion]) / 3 <= highest
            ):
                usable[found] = ion
                found += 1
                inner += here[ion]
                outer += before[ion] + after[ion]
        for ion in usable[: found if found > 1 else 0]:
            implied = inner / outer * (before[ion] + after[ion])
            variance = (here[ion] + implied) / 2 * (1 + inner / outer) * (1 - 1 / found)
            ratios[count] = (here[ion] - implied) ** 2 / variance
            count += 1
    return ratios[:count]


@kernel
def weigh_points(intensity: Singles, floor: float, gain: float, model_error: float, weight: Singles) -> None:
    """Set weight = 1 / (floor² + gain·I + (model_error·J)²).

    I is the intensity smoothed over three rows, so that a point's own noise hardly sets its weight.
    J is the largest of the three: on a steep flank, a small slip in time is a large error.
    """
    rows, ions = intensity.shape
    base, slope, relative = np.float32(floor**2), np.float32(gain / 3), np.float32(model_error)
    for row in range(rows):
        before, here, after = intensity[max(row - 1, 0)], intensity[row], intensity[min(row + 1, rows - 1)]
        result = weight[row]
        for ion in range(ions):
            misfit = relative * max(before[ion], here[ion], after[ion])
            result[ion] = np.float32(1) / (
                base + slope * (before[ion] + here[ion] + after[ion]) + misfit * misfit
            )
