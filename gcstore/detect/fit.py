"""Fit ion traces as baseline + Σ profile × spectrum, by weighted least squares, a term at a time.

Every update keeps the residual current, so its cost is one component's window. A component is
revisited only after something in its window has moved.
"""

import math

import numpy as np

from gcstore.detect.shape import APEX, DRAG, RIGHT, TAIL, fit_shape, peak_shape
from gcstore.detect.terms import (
    RING,
    SETTLED,
    Components,
    Sheet,
    last_moved,
    moved_under,
    project_component,
    rows_above,
    stamp,
    subtract,
    uncensored,
    window_of,
)
from gcstore.kernel import kernel
from gcstore.model import Floats, Integers, Singles, offsets_of

HOLD_SHAPE, RIGID, FLEXIBLE = range(3)


def settle(sheet: Sheet, parts: Components, chosen: Integers, freedom: int, sweeps: int) -> None:
    """Update the chosen components until nothing moves, or `sweeps` times; then the baseline.

    Overlapping components are settled together, in the order given, while their rows are in cache.
    """
    apex, left, right = parts.shape[chosen, :TAIL].T
    by_start = np.argsort(apex - 2 * left, kind="stable")
    reached = np.maximum.accumulate((apex + 2 * right)[by_start])
    cluster = np.zeros(len(chosen), np.int64)
    cluster[by_start[1:]] = np.cumsum((apex - 2 * left)[by_start[1:]] > reached[:-1])
    order = chosen[np.argsort(cluster, kind="stable")]
    settle_clusters(sheet, parts, order, offsets_of(np.bincount(cluster)), freedom, sweeps)


@kernel
def settle_clusters(
    sheet: Sheet, parts: Components, order: Integers, offsets: Integers, freedom: int, sweeps: int
) -> None:
    work = np.empty((3, sheet.residual.shape[1]), np.float32)
    rows = np.empty((3, RING))
    for cluster in range(len(offsets) - 1):
        for _ in range(sweeps):
            started = sheet.moved[-1]
            for part in order[offsets[cluster] : offsets[cluster + 1]]:
                if parts.alive[part] and moved_under(sheet.moved, parts, part) >= parts.seen[part]:
                    gain, clarity = _update_spectrum(sheet, parts, part, work)
                    if freedom != HOLD_SHAPE and clarity > 0:
                        gain += _update_profile(sheet, parts, part, freedom, clarity, rows)
                    first, end = rows_above(parts, part, math.sqrt(0.1 * SETTLED / (gain + 1e-9)))
                    parts.seen[part] = stamp(sheet.moved, first, end, gain)
            if sheet.moved[-1] == started:
                break
    for knot in range(len(sheet.knots)):
        first, end = sheet.knots[max(knot - 1, 0)], sheet.knots[min(knot + 1, len(sheet.knots) - 1)] + 1
        if last_moved(sheet.moved, first, end) >= sheet.knot_seen[knot]:
            gain = _update_knot(sheet, knot, first, end, work)
            sheet.knot_seen[knot] = stamp(sheet.moved, first, end, gain / 25)


@kernel
def _project(residual: Singles, weight: Singles, value: float, pull: Singles, information: Singles) -> None:
    """Add one row's Σ w·c·r and Σ w·c², ion by ion, for a profile value c."""
    c = np.float32(value)
    for ion in range(len(pull)):
        pull[ion] += c * weight[ion] * residual[ion]
        information[ion] += c * c * weight[ion]


@kernel
def _update_knot(sheet: Sheet, knot: int, first: int, end: int, work: Singles) -> float:
    """Refit one knot of the piecewise-linear baseline."""
    pull, information, change = work[0], work[1], work[2]
    work[:] = 0
    middle, level = sheet.knots[knot], sheet.baseline[knot]
    before, after = 1 / max(middle - first, 1), 1 / max(end - 1 - middle, 1)
    for row in range(first, end):
        _project(
            sheet.residual[row],
            sheet.weight[row],
            1 - max((middle - row) * before, (row - middle) * after),
            pull,
            information,
        )
    gain = np.float32(0)
    for ion in range(len(pull)):
        change[ion] = max(pull[ion] / (information[ion] + np.float32(1e-30)), -level[ion])
        gain += change[ion] * change[ion] * information[ion]
    if gain < SETTLED:
        return 0.0
    subtract(level, -1.0, change)
    for row in range(first, end):
        subtract(sheet.residual[row], 1 - max((middle - row) * before, (row - middle) * after), change)
    return float(gain)


@kernel
def _update_spectrum(sheet: Sheet, parts: Components, part: int, work: Singles) -> tuple[float, float]:
    """Refit a component's ion heights; return the χ² gained and its signal-to-noise."""
    ions = parts.reach[part]
    estimate, information, change = work[0, :ions], work[1, :ions], work[2, :ions]
    spectrum, profile = parts.spectrum[part, :ions], parts.profile[part]
    project_component(
        sheet, parts, part, sheet.threshold if part < len(parts.known) else 0.0, estimate, information
    )
    for ion in range(len(spectrum)):
        estimate[ion] = spectrum[ion] + estimate[ion] / (information[ion] + np.float32(1e-30))
    if part < len(parts.known):
        known, error = parts.known[part, :ions], parts.known_error[part, :ions]
        parts.amount[part] = known_amount(estimate, information, known, error, parts.amount[part])
        amount = np.float32(parts.amount[part])
        for ion in range(len(spectrum)):
            trust = information[ion] * (amount * error[ion]) ** 2
            estimate[ion] = (trust * estimate[ion] + amount * known[ion]) / (trust + np.float32(1))
    else:
        _cap_heights(sheet, int(parts.shape[part, APEX] + 0.5), estimate)
    gain = clarity = np.float32(0)
    for ion in range(len(spectrum)):
        change[ion] = max(estimate[ion], np.float32(0)) - spectrum[ion]
        spectrum[ion] += change[ion]
        gain += change[ion] * change[ion] * information[ion]
        clarity += spectrum[ion] * spectrum[ion] * information[ion]
    for row in range(parts.window[part, 0], parts.window[part, 1]):
        subtract(sheet.residual[row], profile[row % RING], change)
    return float(gain), math.sqrt(clarity)


@kernel
def _cap_heights(sheet: Sheet, apex: int, height: Singles) -> None:
    """Bound heights that only a far flank supports, as where the apex is clipped or not recorded."""
    intensity, weight = sheet.intensity[apex], sheet.weight[apex]
    largest = np.float32(0)
    for ion in range(len(height)):
        if weight[ion] > 0:
            height[ion] = min(
                height[ion], np.float32(1.5) * intensity[ion] + np.float32(3) / np.sqrt(weight[ion])
            )
            largest = max(largest, height[ion])
    for ion in range(len(height)):
        if weight[ion] == 0:
            height[ion] = min(
                height[ion],
                np.float32(5) * (largest if largest > 0 else intensity[ion]),
                np.float32(20) * intensity[ion],
            )


@kernel
def known_amount(
    height: Singles, information: Singles, known: Singles, error: Singles, start: float
) -> float:
    """Return the multiple of a known spectrum that measured ion heights hold.

    Another compound can only add to an ion, so heights far above the fit lose their say.
    """
    amount = np.float32(start)
    one, leniency = np.float32(1), np.float32(1 / 12)
    for _ in range(4):
        total = norm = np.float32(0)
        for ion in range(len(known)):
            weight = information[ion] / (one + information[ion] * (amount * error[ion]) ** 2)
            excess = height[ion] - amount * known[ion]
            misfit = weight * excess * excess * leniency
            weight /= one + misfit if excess > 0 else np.sqrt(one + misfit)
            total += weight * known[ion] * height[ion]
            norm += weight * known[ion] * known[ion]
        amount = (
            max(total / norm, np.float32(0)) if total * total > np.float32(1e-4) * norm else np.float32(0)
        )
    return float(amount)


@kernel
def _update_profile(
    sheet: Sheet, parts: Components, part: int, freedom: int, clarity: float, rows: Floats
) -> float:
    """Refit a component's elution profile, and return the χ² gained.

    Each row gives its own estimate from the spectrum. The peak shape is fitted to those, and the
    profile departs from that shape as far as their precision justifies.
    """
    spectrum, profile, shape = (
        parts.spectrum[part, : parts.reach[part]],
        parts.profile[part],
        parts.shape[part],
    )
    first, end = parts.window[part, 0], parts.window[part, 1]
    estimate, information, weights = rows[0, : end - first], rows[1, : end - first], rows[2, : end - first]
    threshold = np.float32(sheet.threshold if part < len(parts.known) else 0)
    for row in range(first, end):
        residual, weight, intensity = sheet.residual[row], sheet.weight[row], sheet.intensity[row]
        pull = norm = np.float32(0)
        for ion in range(len(spectrum)):
            pull += spectrum[ion] * weight[ion] * uncensored(residual[ion], intensity[ion], threshold)
            norm += spectrum[ion] * weight[ion] * spectrum[ion]
        estimate[row - first] = profile[row % RING] + pull / (norm + 1e-30)
        information[row - first] = norm
        # Neighbouring rows miss the shape together, so each counts for a quarter.
        weights[row - first] = norm / (1 + 4 * norm * _leeway(peak_shape(row, shape)))
    height = fit_shape(first, estimate, weights, shape, parts.expected[part], parts.spread[part])
    shape[APEX] = min(max(shape[APEX], 0.0), len(sheet.residual) - 1.0)
    # On a broad peak, a drag could not be told from the baseline.
    shape[DRAG] = min(shape[DRAG], max(2 - shape[RIGHT] / sheet.width, 0.0) ** 2)
    new_first, new_end = window_of(shape, min(max(0.1 / clarity, 5e-5), 0.01), len(sheet.residual))
    new_first, new_end = max(new_first, end - RING), min(new_end, first + RING)
    if freedom == FLEXIBLE:
        _relax_profile(first, estimate, information, shape, height)
    gain = 0.0
    for row in range(min(first, new_first), max(end, new_end)):
        value = peak_shape(row, shape) if new_first <= row < new_end else 0.0
        if first <= row < end:
            if freedom == FLEXIBLE and value > 0:
                value = estimate[row - first]
            gain += (height * value - profile[row % RING]) ** 2 * information[row - first]
        subtract(sheet.residual[row], height * value - profile[row % RING], spectrum)
        profile[row % RING] = value
    for ion in range(len(spectrum)):
        spectrum[ion] *= np.float32(height)
    parts.amount[part] *= height
    parts.window[part, 0], parts.window[part, 1] = new_first, new_end
    return gain


@kernel
def _relax_profile(first: int, estimate: Floats, information: Floats, shape: Floats, height: float) -> None:
    """Turn row estimates into a profile of height 1 that follows them as far as they are precise.

    It stays under a multiple of the peak shape and falls away from its apex, or it would take in a
    look-alike neighbour.
    """
    apex = min(max(int(shape[APEX] + 0.5) - first, 0), len(estimate) - 1)
    for step in (-1, 1):
        lowest = np.inf
        for index in range(apex + (step > 0), len(estimate) if step > 0 else -1, step):
            value = peak_shape(first + index, shape)
            trust = information[index] * _leeway(value)
            relaxed = (trust * estimate[index] / height + value) / (trust + 1)
            estimate[index] = min(max(relaxed, 0.0), 2.5 * value + 0.01, 1.05 * lowest + 1e-4)
            if value < 0.7:
                lowest = min(lowest, max(estimate[index], 0.5 * value))


@kernel
def _leeway(value: float) -> float:
    """Return the variance by which a real profile may miss the peak shape, where that has `value`."""
    return (0.03 * math.sqrt(value) + 0.0012) ** 2
