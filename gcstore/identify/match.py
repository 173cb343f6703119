"""Weighted forward and reverse match of many spectra against a library of any size.

With w = intensity^0.5 · (m/z)^0.5 over the masses that both sides recorded,

    forward = Σ w_q w_e / √(Σ w_q² · Σ w_e²)

and reverse is the same with Σ w_q² taken over only the ions that the entry has. A dense pass at
whole masses shortlists entries for each query; only those are compared ion by ion.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from gcstore.identify.cosines import BLOCK, compare_pairs, shortlist
from gcstore.identify.recorded import Recorded
from gcstore.model import Flags, Floats, Integers, Singles, Spectra
from gcstore.signal.mass import NOMINAL_SHIFT
from gcstore.signal.rounding import whole_spectra

SHORTLIST = 64

HIGHEST_START = 85.0  # no usual method starts scanning above this m/z
LOWEST_END = 500.0  # nor is a library taken to have stopped below this one
FULL_SPECTRUM_IONS = 20
PARTIAL_IONS = 6

MZ_POWER = 0.5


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

    def resemblance(self) -> Floats:
        """The score, less whatever of the entry selected ions miss."""
        return self.score() * np.sqrt(self.coverage)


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
