"""Match two lists of peaks that stand on one time axis."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gcstore.align.programme import band, ordered_matches, pair_off
from gcstore.align.similarity import pair_cosines, signatures
from gcstore.model import Drift, Floats, Integers, Spectra
from gcstore.settings import Settings

_DEPTHS = np.sqrt([0, 0.04, 0.08, 0.15, 0.25])  # roots of shares of the base peak
_UNKNOWN_WIDTH = 3.0  # s, for imported lists that give none
_MODULATIONS_A_PEAK = 4
_SECOND_COLUMN_TOLERANCE = 0.25  # s


@dataclass(frozen=True)
class Marks:
    """What matching needs of peaks or features."""

    rt: Floats
    rt2: Floats
    lead: Floats  # how much later than usual overload may have put the apex
    signature: Spectra
    depth: Integers  # the entry of _DEPTHS down to which the spectrum lists ions
    visible: Floats  # by depth: the norm of the signature's ions that a peak of that depth would show
    width: float  # usual, at half height

    @classmethod
    def of(cls, rt: Floats, rt2: Floats, left: Floats, right: Floats, spectra: Spectra) -> Self:
        widths = (left + right)[np.isfinite(left + right)]
        width = float(np.median(widths)) if len(widths) else _UNKNOWN_WIDTH
        # GC×GC times move in whole modulations, and one lasts at least as long as any second time.
        width = max(width, _MODULATIONS_A_PEAK * float(np.nan_to_num(rt2).max(initial=0)))
        # An overloaded column lets a peak start on time, and moves its apex to the end of a ramp.
        lead = 2.5 * np.nan_to_num(left - 1.5 * np.maximum(right, width / 2)).clip(0)
        signature = signatures(spectra)
        return cls(rt, rt2, lead, signature, *_depths(signature), width)

    def corrected(self, drift: Drift) -> Self:
        return replace(self, rt=drift.to_aligned(self.rt))


@dataclass(frozen=True)
class Tolerance:
    time: float  # D
    cutoff: float
    least_score: float
    ppm: float

    @classmethod
    def of(cls, settings: Settings, width: float, scatter: float) -> Self:
        """Fill in what the settings leave open from the peak width and the scatter left by drift."""
        time = settings.align.rt_tolerance or max(0.5 * width, 4 * scatter)
        return cls(time, settings.align.cutoff or 3 * time, 1 - 2 * settings.align.gap, settings.mass.ppm)


def scored_pairs(a: Marks, b: Marks, tolerance: Tolerance) -> tuple[Integers, Integers, Floats]:
    """Return the pairs within the cutoff, and P = similarity · exp(−Δt² / 2D²) for each."""
    rows_a, rows_b = band(a.rt - a.lead - tolerance.cutoff, a.rt + tolerance.cutoff, b.rt)
    fronting = np.flatnonzero(b.lead > 0)
    late, early = band((b.rt - b.lead)[fronting] - tolerance.cutoff, b.rt[fronting] - tolerance.cutoff, a.rt)
    rows_a, rows_b = np.concatenate((rows_a, early)), np.concatenate((rows_b, fronting[late]))
    apart = a.rt[rows_a] - b.rt[rows_b]
    excused = np.minimum(np.abs(apart), np.where(apart > 0, a.lead[rows_a], b.lead[rows_b]))
    distance = (np.abs(apart) - excused) / tolerance.time
    second = np.nan_to_num(a.rt2[rows_a] - b.rt2[rows_b]) / _SECOND_COLUMN_TOLERANCE
    # Only a near-identical spectrum may claim that overload moved it.
    power = np.where(excused > tolerance.time, 6, 2)
    cosine = pair_cosines(a.signature, rows_a, b.signature, rows_b, tolerance.ppm)
    # A faint peak is not blamed for lacking ions that would lie under its noise.
    cosine /= a.visible[rows_a, b.depth[rows_b]] * b.visible[rows_b, a.depth[rows_a]] + 1e-300
    similarity = np.minimum(cosine, 1) ** power
    return rows_a, rows_b, similarity * np.exp(-0.5 * (distance**2 + second**2))


def match(a: Marks, b: Marks, tolerance: Tolerance) -> Integers:
    """Return each of `a`'s partner in `b`, or −1.

    Elution order decides among look-alikes. Compounds that elute almost together do swap places,
    though, so a pair that is each other's clear best, or is left over, may cross the order.
    """
    rows_a, rows_b, score = scored_pairs(a, b, tolerance)
    good = score > tolerance.least_score
    rows_a, rows_b, score = rows_a[good], rows_b[good], score[good]
    in_order = ordered_matches(_ranks(a.rt)[rows_a], _ranks(b.rt)[rows_b], score - tolerance.least_score)
    gain = score - tolerance.least_score
    rivals = np.bincount(rows_a, gain)[rows_a] + np.bincount(rows_b, gain)[rows_b] - 2 * gain
    order = np.lexsort((-score, ~in_order, gain < 1.5 * rivals))
    partner = np.full(len(a.rt), -1)
    pair_off(rows_a[order], rows_b[order], partner, np.full(len(b.rt), -1))
    return partner


def _depths(signature: Spectra) -> tuple[Integers, Floats]:
    count, owners = len(signature), signature.owners()
    base = np.zeros(count)
    np.maximum.at(base, owners, signature.intensity)
    cell = owners * len(_DEPTHS) + np.searchsorted(_DEPTHS, signature.intensity / base[owners]) - 1
    squares = np.bincount(cell, signature.intensity**2, count * len(_DEPTHS)).reshape(count, len(_DEPTHS))
    return (squares > 0).argmax(axis=1), np.sqrt(squares[:, ::-1].cumsum(axis=1)[:, ::-1])


def _ranks(rt: Floats) -> Integers:
    ranks = np.empty(len(rt), np.int64)
    ranks[np.argsort(rt, kind="stable")] = np.arange(len(rt))
    return ranks
