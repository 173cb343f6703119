"""The baseline: for each ion, a line through knots that are several peak widths apart."""

import numpy as np

from gcstore.detect.shape import APEX, LEFT, RIGHT
from gcstore.detect.terms import SETTLED, Sheet, last_moved, stamp, subtract
from gcstore.kernel import kernel
from gcstore.model import Floats, Integers, Singles
from gcstore.signal.traces import Traces

WIDE = 1.6  # a peak this many times as wide as usual may be baseline
_KNOT_SPACING = 6.0  # peak widths


def place_knots(traces: Traces, shape: Floats) -> Integers:
    """Space knots evenly, but none inside a wide, tall peak, which they would swallow."""
    rows = len(traces.rt)
    knots = np.linspace(0, rows - 1, max(round(rows / (_KNOT_SPACING * traces.width)), 1) + 1).astype(
        np.int64
    )
    wide = shape[shape[:, LEFT] + shape[:, RIGHT] > WIDE * traces.width]
    first, last = wide[:, APEX] - 2.2 * wide[:, LEFT], wide[:, APEX] + 2.5 * wide[:, RIGHT]
    ends = np.array([wide[:, APEX], first, last]).clip(0, rows - 1).astype(np.int64)
    top, before, after = traces.intensity[ends].sum(axis=2)
    first, last = (bound[top > 2 * np.maximum(before, after)] for bound in (first, last))
    knots = np.concatenate((knots, first, last)).clip(0, rows - 1).astype(np.int64)
    inside = ((knots[:, None] > first) & (knots[:, None] < last - 1)).any(axis=1)
    return np.union1d(knots[~inside], [0, rows - 1])


@kernel
def settle_baseline(sheet: Sheet) -> None:
    """Refit each knot under which something has moved."""
    work = np.empty((3, sheet.residual.shape[1]), np.float32)
    for knot in range(len(sheet.knots)):
        first, end = sheet.knots[max(knot - 1, 0)], sheet.knots[min(knot + 1, len(sheet.knots) - 1)] + 1
        if last_moved(sheet.moved, first, end) >= sheet.knot_seen[knot]:
            gain = _update_knot(sheet, knot, first, end, work)
            sheet.knot_seen[knot] = stamp(sheet.moved, first, end, gain / 25)


@kernel
def _update_knot(sheet: Sheet, knot: int, first: int, end: int, work: Singles) -> float:
    ions = sheet.knot_reach[knot]
    pull, information, change = work[0, :ions], work[1, :ions], work[2, :ions]
    pull[:], information[:] = 0, 0
    middle, level = sheet.knots[knot], sheet.baseline[knot]
    before, after = 1 / max(middle - first, 1), 1 / max(end - 1 - middle, 1)
    for row in range(first, end):
        c = np.float32(1 - max((middle - row) * before, (row - middle) * after))
        residual, weight = sheet.residual[row], sheet.weight[row]
        for ion in range(ions):
            pull[ion] += c * weight[ion] * residual[ion]
            information[ion] += c * c * weight[ion]
    gain = np.float32(0)
    for ion in range(ions):
        change[ion] = max(pull[ion] / (information[ion] + np.float32(1e-30)), -level[ion])
        gain += change[ion] * change[ion] * information[ion]
    if gain < SETTLED:
        return 0.0
    subtract(level, -1.0, change)
    for row in range(first, end):
        subtract(sheet.residual[row], 1 - max((middle - row) * before, (row - middle) * after), change)
    return float(gain)


def knot_reach(knots: Integers, row_reach: Integers) -> Integers:
    """Return the columns that can have a baseline at each knot: it shows there if it shows at all."""
    return row_reach[np.clip(knots[:, None] + np.arange(-4, 5), 0, len(row_reach) - 1)].max(axis=1)
