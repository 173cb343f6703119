"""The dynamic programme that every alignment method shares."""

import numpy as np

from gcstore.kernel import exact_kernel
from gcstore.model import Flags, Floats, Integers


def band(low: Floats, high: Floats, times: Floats) -> tuple[Integers, Integers]:
    """Return every (i, j) with low[i] ≤ times[j] ≤ high[i], sorted by i and then time."""
    order = times.argsort(kind="stable")
    ordered = times[order]
    return listed_ranges(ordered.searchsorted(low), ordered.searchsorted(high, "right"), order)


@exact_kernel
def listed_ranges(first: Integers, end: Integers, items: Integers) -> tuple[Integers, Integers]:
    """Return (i, item) for every item in items[first[i]:end[i]]."""
    count = 0
    for row in range(len(first)):
        count += max(end[row] - first[row], 0)
    rows, listed = np.empty(count, np.int64), np.empty(count, np.int64)
    count = 0
    for row in range(len(first)):
        for place in range(first[row], end[row]):
            rows[count], listed[count] = row, items[place]
            count += 1
    return rows, listed


def ordered_matches(rank_a: Integers, rank_b: Integers, gain: Floats) -> Flags:
    """Choose, among candidate pairs, the set of greatest total gain that keeps both elution orders.

    This is the global alignment with cost 1 − P for a match and g for a gap, where gain is
    P − (1 − 2g). Only the candidates are visited, never the whole table.
    """
    chosen = np.zeros(len(gain), np.bool_)
    useful = np.flatnonzero(gain > 0)
    if len(useful):
        order = useful[np.lexsort((-rank_b[useful], rank_a[useful]))]
        chosen[order] = heaviest_rising_chain(rank_b[order], gain[order], int(rank_b.max()) + 1)
    return chosen


@exact_kernel
def heaviest_rising_chain(rank: Integers, gain: Floats, ranks: int) -> Flags:
    """Flag the subsequence of strictly rising rank with the greatest gain, using a Fenwick tree."""
    total, previous = np.zeros(len(rank) + 1), np.zeros(len(rank) + 1, np.int64)
    leader = np.zeros(ranks + 1, np.int64)  # entry 0 of the tables above is the empty chain
    last = 0
    for entry in range(1, len(rank) + 1):
        node = rank[entry - 1]
        while node > 0:
            if total[leader[node]] > total[previous[entry]]:
                previous[entry] = leader[node]
            node -= node & -node
        total[entry] = total[previous[entry]] + gain[entry - 1]
        node = rank[entry - 1] + 1
        while node <= ranks:
            if total[entry] > total[leader[node]]:
                leader[node] = entry
            node += node & -node
        if total[entry] > total[last]:
            last = entry
    chosen = np.zeros(len(rank), np.bool_)
    while last > 0:
        chosen[last - 1] = True
        last = previous[last]
    return chosen


@exact_kernel
def pair_off(rows_a: Integers, rows_b: Integers, partner_of_a: Integers, partner_of_b: Integers) -> None:
    """Take candidate pairs in the order given, wherever both sides are still single (−1)."""
    for pair in range(len(rows_a)):
        if partner_of_a[rows_a[pair]] < 0 and partner_of_b[rows_b[pair]] < 0:
            partner_of_a[rows_a[pair]], partner_of_b[rows_b[pair]] = rows_b[pair], rows_a[pair]
