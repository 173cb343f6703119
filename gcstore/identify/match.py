"""Weighted forward and reverse match of many spectra against a library of any size.

With w = intensity^0.5 · (m/z)^0.5 over the masses that both sides recorded,

    forward = Σ w_q w_e / √(Σ w_q² · Σ w_e²)

and reverse is the same with Σ w_q² taken over only the ions that the entry has. A dense pass at
whole masses shortlists entries for each query; only those are compared ion by ion.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from gcstore.identify.recorded import Recorded
from gcstore.kernel import kernel
from gcstore.model import Flags, Floats, Integers, Singles, Spectra
from gcstore.signal.mass import NOMINAL_SHIFT
from gcstore.signal.rounding import whole_spectra

SHORTLIST = 64
BLOCK = 64  # queries compared at once: their matrix stays in the processor's cache

HIGHEST_START = 85.0  # no usual method starts scanning above this m/z
LOWEST_END = 500.0  # nor is a library taken to have stopped below this one
FULL_SPECTRUM_IONS = 20
FAINTEST_SHARE = 0.05  # of the base peak: an ion above this is never excused as too faint to see
PARTIAL_IONS = 6

MZ_POWER = 0.5
_RETENTION_LEAD = 0.1


@dataclass(frozen=True)
class Queries:
    spectra: Spectra
    recorded: Recorded
    accurate: bool
    position: Floats  # retention on the library's axis, in units of a clear mismatch; may be NaN
    purity: Floats | None = None  # for each ion, the query's share of that mass's signal under its peak


@dataclass(frozen=True)
class LibraryPart:
    """Consecutive entries of a library, with facts about the whole of it."""

    entry: Integers
    spectra: Spectra
    position: Floats
    mz_range: tuple[float, float]
    accurate: bool
    partial: bool  # lists only a few ions of each compound


@dataclass(frozen=True)
class Matches:
    """Pairs of a query, by its row, and a library entry, by its number."""

    query: Integers
    entry: Integers
    forward: Floats
    reverse: Floats
    matched_ions: Integers
    coverage: Floats  # share of the entry that selected ions record; 1 for a scan

    def take(self, rows: Integers | Flags) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def score(self) -> Floats:
        """Reverse forgives a co-eluting compound's ions, but also a larger molecule's, so it counts less."""
        return (2 * self.forward + self.reverse) / 3


def search(queries: Queries, parts: Iterable[LibraryPart], ppm: float, keep: int = SHORTLIST) -> Matches:
    """Return each query's `keep` likeliest entries. How the library is cut up makes no difference."""
    count = len(queries.spectra)
    best, entry = np.zeros((count, keep), np.float32), np.full((count, keep), -1)
    figures = np.zeros((count, keep, 4))
    prepared = None
    for part in parts:
        accurate = queries.accurate and part.accurate
        shared = replace(
            queries.recorded, high=min(queries.recorded.high, max(part.mz_range[1] + 1, LOWEST_END))
        )
        if prepared is None:
            ours = _within(_as_compared(queries.spectra, accurate), shared)
            prepared = (
                ours,
                _weights(_within(_as_compared(_trusted(queries), accurate), shared)),
                _dense(_strongest(ours, PARTIAL_IONS) if part.partial else ours),
            )
        ours, trusted, (blocks, tail_norms) = prepared
        theirs = _as_compared(part.spectra, accurate)
        starts = _starts(theirs, part)
        coverage = _coverage(theirs, shared)
        theirs = _within(theirs, shared)
        whole = whole_spectra(theirs)[0] if accurate else theirs
        first_bin = np.minimum(np.ceil(starts), blocks.shape[1] - 1).astype(np.int64)
        shortlist(
            blocks, tail_norms, queries.position, whole.offsets, whole.mz.astype(np.int32),
            _weights(whole).astype(np.float32), first_bin, part.position, part.entry, best, entry,
        )  # fmt: skip
        rows, slots = np.nonzero(entry >= part.entry[0])
        local = np.searchsorted(part.entry, entry[rows, slots])
        figures[rows, slots, 3] = coverage[local]
        figures[rows, slots, :3] = compare_pairs(
            ours.offsets, ours.mz, ours.intensity, _weights(ours), trusted, rows.copy(),
            theirs.offsets, theirs.mz, theirs.intensity, _weights(theirs), local,
            starts, ppm * 1e-6 if accurate else 0.0, part.partial,
        )  # fmt: skip
    rows, slots = np.nonzero((entry >= 0) & (figures[..., 2] > 0))
    forward, reverse, matched, coverage = figures[rows, slots].T
    matches = Matches(rows, entry[rows, slots], forward, reverse, matched.astype(np.int64), coverage)
    return matches.take(np.lexsort((matches.entry, matches.query)))


def _trusted(queries: Queries) -> Spectra:
    """Fade the ions that lie under a stronger neighbour, as they may be its spill."""
    if queries.purity is None:
        return queries.spectra
    trust = np.clip(np.nan_to_num(queries.purity, nan=1.0), 1e-6, 1)
    return replace(queries.spectra, intensity=queries.spectra.intensity * trust)


def _coverage(spectra: Spectra, recorded: Recorded) -> Floats:
    if recorded.selected is None:
        return np.ones(len(spectra))
    owners, energy = spectra.owners(), _weights(spectra) ** 2
    return np.bincount(owners, energy * recorded.holds(spectra.mz)) / np.bincount(owners, energy)


def _starts(spectra: Spectra, part: LibraryPart) -> Floats:
    """Return where each entry's scan began: a rich spectrum shows that itself, a sparse one cannot."""
    if part.partial:
        return np.zeros(len(spectra))
    rich = np.diff(spectra.offsets) >= FULL_SPECTRUM_IONS
    lowest = np.where(rich, spectra.mz[spectra.offsets[:-1]], part.mz_range[0])
    return np.floor(np.minimum(lowest, HIGHEST_START) + NOMINAL_SHIFT) - NOMINAL_SHIFT


def _as_compared(spectra: Spectra, accurate: bool) -> Spectra:
    return (
        spectra if accurate or np.array_equal(spectra.mz, np.floor(spectra.mz)) else whole_spectra(spectra)[0]
    )


def _within(spectra: Spectra, recorded: Recorded) -> Spectra:
    kept = recorded.holds(spectra.mz) & (spectra.intensity > 0)
    return spectra if kept.all() else spectra.keep_ions(kept)


def _strongest(spectra: Spectra, most: int) -> Spectra:
    owners = spectra.owners()
    rank = np.empty(len(owners), np.int64)
    rank[np.lexsort((-spectra.intensity, owners))] = np.arange(len(owners)) - spectra.offsets[owners]
    return spectra.keep_ions(rank < most)


def _weights(spectra: Spectra) -> Floats:
    return np.sqrt(spectra.intensity) * spectra.mz**MZ_POWER


def _dense(spectra: Spectra) -> tuple[Singles, Singles]:
    """Return weights as blocks × whole mass × query, and 1 / the norm from each mass upward."""
    whole = whole_spectra(spectra)[0]
    owners = whole.owners()
    blocks = np.zeros((-(-len(whole) // BLOCK), int(whole.mz.max(initial=0)) + 2, BLOCK), np.float32)
    blocks[owners // BLOCK, whole.mz.astype(np.int64), owners % BLOCK] = _weights(whole)
    tails = np.cumsum(blocks[:, ::-1].astype(np.float64) ** 2, axis=1)[:, ::-1]
    return blocks, np.where(tails > 0, 1 / np.sqrt(tails + 1e-300), 0).astype(np.float32, order="C")


@kernel
def shortlist(
    blocks: Singles, tail_norms: Singles, query_position: Floats,
    offsets: Integers, mass: np.ndarray, weight: Singles, first_bin: Integers, position: Floats,
    number: Integers, best: Singles, entry: Integers,
) -> None:  # fmt: skip
    """Update each query's highest cosines and their entries. A retention mismatch costs up to 0.1."""
    empty = blocks.shape[1] - 1
    scale = np.zeros(len(number), np.float32)
    for row in range(len(number)):
        total = 0.0
        for ion in range(offsets[row], offsets[row + 1]):
            total += weight[ion] * weight[ion]
        scale[row] = 1 / math.sqrt(total) if total > 0 else 0
    dots, bar = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    for block in range(len(blocks)):
        matrix, base = blocks[block], block * BLOCK
        for lane in range(BLOCK):
            bar[lane] = _lowest(best[base + lane]) if base + lane < len(best) else 2
        for row in range(len(number)):
            for lane in range(BLOCK):
                dots[lane] = 0
            ion, end = offsets[row], offsets[row + 1]
            while ion + 4 <= end:
                a, b = min(mass[ion], empty), min(mass[ion + 1], empty)
                c, d = min(mass[ion + 2], empty), min(mass[ion + 3], empty)
                wa, wb, wc, wd = weight[ion], weight[ion + 1], weight[ion + 2], weight[ion + 3]
                for lane in range(BLOCK):
                    dots[lane] += (
                        wa * matrix[a, lane]
                        + wb * matrix[b, lane]
                        + wc * matrix[c, lane]
                        + wd * matrix[d, lane]
                    )
                ion += 4
            for last in range(ion, end):
                a, wa = min(mass[last], empty), weight[last]
                for lane in range(BLOCK):
                    dots[lane] += wa * matrix[a, lane]
            norms, passing = tail_norms[block, first_bin[row]], 0
            for lane in range(BLOCK):
                dots[lane] *= scale[row] * norms[lane]
                passing += dots[lane] > bar[lane]
            for lane in range(BLOCK if passing else 0):
                if dots[lane] > bar[lane]:
                    apart = abs(query_position[base + lane] - position[row])
                    value = np.float32(
                        dots[lane] * (1 - (_RETENTION_LEAD * min(apart, 1.0) if apart > 0 else 0))
                    )
                    if value > bar[lane]:
                        values, entries, slot = best[base + lane], entry[base + lane], 0
                        for other in range(len(values)):  # of equals, the latest entry makes way
                            if values[other] < values[slot] or (
                                values[other] == values[slot] and entries[other] > entries[slot]
                            ):
                                slot = other
                        values[slot], entries[slot] = value, number[row]
                        bar[lane] = _lowest(values)


@kernel
def _lowest(values: Singles) -> float:
    lowest = values[0]
    for value in values:
        lowest = min(lowest, value)
    return lowest


@kernel
def compare_pairs(
    offsets_q: Integers, mz_q: Floats, intensity_q: Floats, weight_q: Floats, trusted_q: Floats,
    rows_q: Integers,
    offsets_e: Integers, mz_e: Floats, intensity_e: Floats, weight_e: Floats, rows_e: Integers,
    starts: Floats, tolerance: float, partial: bool,
) -> Floats:  # fmt: skip
    """Return forward, reverse and the number of matched ions of each pair.

    An ion that one side lacks is not held against it where it would have been fainter than any that
    this side records, as a weak peak and an abridged entry both lose their small ions.
    """
    figures = np.zeros((len(rows_q), 3))
    for pair in range(len(rows_q)):
        i, end_q = offsets_q[rows_q[pair]], offsets_q[rows_q[pair] + 1]
        j, end_e = offsets_e[rows_e[pair]], offsets_e[rows_e[pair] + 1]
        while i < end_q and mz_q[i] < starts[rows_e[pair]]:
            i += 1
        top_q = top_e = 0.0
        least_q = least_e = np.inf
        for ion in range(i, end_q):
            top_q, least_q = max(top_q, intensity_q[ion]), min(least_q, intensity_q[ion])
        for ion in range(j, end_e):
            top_e, least_e = max(top_e, intensity_e[ion]), min(least_e, intensity_e[ion])
        unseen_by_q = min(least_q / top_q, FAINTEST_SHARE) * top_e
        unseen_by_e = (1.5 * least_e / top_e if partial else min(least_e / top_e, FAINTEST_SHARE)) * top_q
        dot = shared_q = only_q = total_e = 0.0
        matched = 0
        while i < end_q or j < end_e:
            ours, theirs = mz_q[i] if i < end_q else 1e30, mz_e[j] if j < end_e else 1e30
            if abs(ours - theirs) <= tolerance * min(ours, theirs):
                dot += weight_q[i] * weight_e[j]
                shared_q += weight_q[i] ** 2
                total_e += weight_e[j] ** 2
                matched, i, j = matched + 1, i + 1, j + 1
            elif ours < theirs:
                only_q += trusted_q[i] ** 2 * (intensity_q[i] >= unseen_by_e)
                i += 1
            else:
                total_e += weight_e[j] ** 2 * (intensity_e[j] >= unseen_by_q)
                j += 1
        if matched:
            figures[pair, 0] = min(dot / math.sqrt((shared_q + only_q) * total_e), 1.0)
            figures[pair, 1] = min(dot / math.sqrt(shared_q * total_e), 1.0)
            figures[pair, 2] = matched
    return figures
