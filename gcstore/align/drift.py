"""Estimate a run's retention drift from the peaks that it surely shares with a reference."""

import numpy as np

from gcstore.align.matching import Marks
from gcstore.align.programme import band
from gcstore.align.similarity import pair_cosines
from gcstore.kernel import kernel
from gcstore.model import Drift, Flags, Floats

_MOST_LANDMARKS = 120
_LEAST_SIMILARITY = 0.8
_KNOTS = 33


def estimate_drift(run: Marks, strength: Floats, reference: Marks, ppm: float) -> tuple[Drift, float]:
    """Return the run's drift, and the standard deviation in seconds that it leaves unexplained."""
    observed, aligned = _landmarks(run, strength, reference, ppm)
    if not len(observed):
        return Drift.none(), 0.0
    span = min(run.rt.min(), reference.rt.min()), max(run.rt.max(), reference.rt.max())
    return smooth_drift(observed, aligned, span, run.width)


def _landmarks(run: Marks, strength: Floats, reference: Marks, ppm: float) -> tuple[Floats, Floats]:
    """Find look-alike pairs up to 8% of their time apart, and keep those that drift together."""
    usable = np.flatnonzero(run.lead < run.width)
    peaks = usable[np.argsort(-strength[usable], kind="stable")[:_MOST_LANDMARKS]]
    peaks = peaks[np.argsort(run.rt[peaks], kind="stable")]
    reach = np.maximum(0.08 * run.rt[peaks], 30.0)
    rows, targets = band(run.rt[peaks] - reach, run.rt[peaks] + reach, reference.rt)
    similarity = pair_cosines(run.signature, peaks[rows], reference.signature, targets, ppm)
    best = np.zeros(len(peaks))
    np.maximum.at(best, rows, similarity)
    alike = (similarity > np.maximum(_LEAST_SIMILARITY, best[rows] - 0.05)) & (
        reference.lead[targets] < run.width
    )
    rows, targets, similarity = rows[alike], targets[alike], similarity[alike]
    observed, aligned = run.rt[peaks[rows]], reference.rt[targets]
    # A spectrum of one or two ions, or one that fits several peaks, proves little.
    ions = np.diff(run.signature.offsets)[peaks[rows]]
    worth = similarity**6 * np.minimum(ions / 5, 1) / np.sqrt(np.bincount(rows)[rows])
    chain = steadiest_chain(observed, aligned, worth, run.width)
    return observed[chain], aligned[chain]


@kernel
def steadiest_chain(observed: Floats, aligned: Floats, worth: Floats, width: float) -> Flags:
    """Flag the rising chain of pairs with the most worth, less a charge for each change of shift.

    The first pair is charged for its shift too, so one or two matches cannot move a run far.
    """
    total, previous = np.empty(len(observed)), np.empty(len(observed), np.int64)
    last, best = np.int64(-1), 0.0
    for pair in range(len(observed)):
        shift = aligned[pair] - observed[pair]
        total[pair], previous[pair] = -min(abs(shift) / (6 * width), 2.5), -1
        for earlier in range(pair):
            elapsed = observed[pair] - observed[earlier]
            if elapsed > 0 and aligned[pair] > aligned[earlier]:
                change = abs(shift - aligned[earlier] + observed[earlier])
                candidate = total[earlier] - 0.25 * change / (0.3 * width + 0.03 * min(elapsed, 40 * width))
                if candidate > total[pair]:
                    total[pair], previous[pair] = candidate, earlier
        total[pair] += worth[pair]
        if total[pair] > best:
            last, best = np.int64(pair), total[pair]
    chain = np.zeros(len(observed), np.bool_)
    while last >= 0:
        chain[last] = True
        last = previous[last]
    return chain


def smooth_drift(
    observed: Floats, aligned: Floats, span: tuple[float, float], width: float
) -> tuple[Drift, float]:
    """Fit shift against time as a line plus gentle waves, discounting outliers.

    This is Gaussian-process regression on evenly spaced knots: where landmarks are few, the curve
    falls back on the line, and the line on a constant.
    """
    knots = np.linspace(span[0] - width, span[1] + width, _KNOTS)
    place = np.interp(observed, knots, np.arange(_KNOTS))
    basis = np.maximum(1 - np.abs(place[:, None] - np.arange(_KNOTS)), 0)
    middle = np.median(aligned - observed)
    shift = aligned - observed - middle
    x = np.linspace(-0.5, 0.5, _KNOTS)
    lag = (x[:, None] - x) ** 2
    sway = 1.5 * np.median(np.abs(shift))
    line = (width + sway) ** 2 * (1 + 16 * np.outer(x, x))
    prior = line + (0.4 * width + 0.3 * sway) ** 2 * (
        np.exp(-lag / (2 * 0.2**2)) + 0.03 * np.exp(-lag / (2 * 0.05**2))
    )
    scatter, trust = 0.3 * width, np.ones(len(shift))
    for _ in range(4):
        weighted = basis.T * (trust / max(scatter, 0.04 * width) ** 2)
        curve = prior @ np.linalg.solve(np.eye(_KNOTS) + weighted @ basis @ prior, weighted @ shift)
        misfit = np.abs(shift - basis @ curve)
        scatter = float(np.sort(misfit)[3 * len(misfit) // 4]) / 1.15
        trust = 1 / (1 + (misfit / (3 * max(scatter, 0.04 * width))) ** 2) ** 2
    steps = np.maximum(np.diff(knots + curve), 0.1 * np.diff(knots))
    return Drift(knots, knots[0] + middle + curve[0] + np.append(0, np.cumsum(steps))), scatter
