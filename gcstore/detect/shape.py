"""The peak shape that weak components lean on.

With u = |t − apex| / half-width on that side, the shape is exp(−ln2 · u² / (1 − q + q·u)).
q is 0 before the apex. After it, q runs from 0 (Gaussian) towards 1 (an exponential tail).
"""

import math

import numpy as np

from gcstore.kernel import kernel
from gcstore.model import Floats

APEX, LEFT, RIGHT, TAIL = range(4)  # a shape's parameters; all but the tail are in rows
USUAL_TAIL = 0.2
_LN2 = math.log(2)


@kernel
def peak_shape(row: float, shape: Floats) -> float:
    """Return the shape's value at a row; it is 1 at the apex."""
    if row < shape[APEX]:
        return math.exp(-_LN2 * ((row - shape[APEX]) / shape[LEFT]) ** 2)
    u, tail = (row - shape[APEX]) / shape[RIGHT], shape[TAIL]
    return math.exp(-_LN2 * u * u / (1 - tail + tail * u))


@kernel
def peak_extent(shape: Floats, level: float) -> tuple[float, float]:
    """Return the rows before and after the apex at which the shape has fallen to `level`."""
    halvings, tail = -math.log(level) / _LN2, shape[TAIL]
    after = (halvings * tail + math.sqrt((halvings * tail) ** 2 + 4 * halvings * (1 - tail))) / 2
    return shape[APEX] - shape[LEFT] * math.sqrt(halvings), shape[APEX] + shape[RIGHT] * after


@kernel
def fit_shape(
    first: int, values: Floats, weights: Floats, shape: Floats, expected: Floats, spread: Floats
) -> float:
    """Move `shape` towards a profile that starts at row `first`, and return the profile's height.

    Two Gauss-Newton steps of weighted least squares. Each parameter has a Gaussian prior of sd
    `spread` about `expected`; for the half-widths the prior is on their logarithm.
    """
    height = 1.0
    normal, slope = np.empty((5, 6)), np.empty(6)
    for _ in range(2):
        normal[:] = 0
        for index in range(len(values)):
            lag = first + index - shape[APEX]
            side = LEFT if lag < 0 else RIGHT
            u, tail = abs(lag) / shape[side], 0.0 if lag < 0 else shape[TAIL]
            bend = 1 - tail + tail * u
            value = math.exp(-_LN2 * u * u / bend)
            fall = height * value * _LN2 * u / bend**2
            slope[:] = 0
            slope[APEX] = math.copysign(fall * (2 * bend - tail * u) / shape[side], lag)
            slope[side] = fall * (2 * bend - tail * u) * u
            slope[TAIL] = 0.0 if lag < 0 else fall * u * (u - 1)
            slope[4], slope[5] = value, values[index] - height * value
            for i in range(5):
                for j in range(i, 6):
                    normal[i, j] += weights[index] * slope[i] * slope[j]
        for i in range(4):
            away = math.log(shape[i] / expected[i]) if i in (LEFT, RIGHT) else shape[i] - expected[i]
            normal[i, i] += 1 / spread[i] ** 2
            normal[i, 5] -= away / spread[i] ** 2
        normal[4, 4] += 1e-9
        for i in range(5):
            for j in range(i + 1, 5):
                factor = normal[i, j] / normal[i, i]
                for k in range(j, 6):
                    normal[j, k] -= factor * normal[i, k]
        for i in range(4, -1, -1):
            slope[i] = normal[i, 5]
            for j in range(i + 1, 5):
                slope[i] -= normal[i, j] * slope[j]
            slope[i] /= normal[i, i]
        stride = max(
            1.0, abs(slope[APEX]) / (0.25 * (shape[LEFT] + shape[RIGHT])), 2 * abs(slope[4]) / height
        )
        stride = max(stride, abs(slope[LEFT]) / 0.4, abs(slope[RIGHT]) / 0.4)
        if not math.isfinite(stride + slope[APEX] + slope[TAIL]):
            break
        shape[APEX] += slope[APEX] / stride
        shape[LEFT] = max(shape[LEFT] * math.exp(slope[LEFT] / stride), 0.4)
        shape[RIGHT] = max(shape[RIGHT] * math.exp(slope[RIGHT] / stride), 0.4)
        shape[TAIL] = min(max(shape[TAIL] + slope[TAIL] / stride, 0.0), 0.8)
        height += slope[4] / stride
    return height
