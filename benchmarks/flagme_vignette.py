"""Set the grouped alignment of the spikelite lists beside the table in flagme's vignette.

    python benchmarks/flagme_vignette.py [--rows]

flagme merges AMDIS components that are very close and moves each to a scan, so a printed time is
taken for the largest of our peaks within half a scan. The lists are aligned as we read them, and
again with only those peaks. Two peaks in one row are a pair, which is called alike if the cosine
of its spectra is 0.7 or more.
"""

import argparse
import logging
from collections import Counter
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from common import SHARED

from gcstore.align import align
from gcstore.model import PeakList
from gcstore.readers import find_inputs, read
from gcstore.settings import Settings, loader

# In the order of the printed columns.
GROUPS = {"mmC": (493, 485, 496), "mmA": (474, 468, 475), "mmD": (470, 471, 479)}
HALF_SCAN = 0.21  # s, with the rounding of the printed minutes
ALIKE = 0.7
SETTINGS = {
    "mass": {"range": [50, 550]},
    "detect": {"rt_range": [450, 510]},
    "align": {"method": "grouped", "rt_tolerance": 3, "between_rt_tolerance": 3, "min_presence": 0},
}
VIGNETTE_GAPS, DEFAULT_GAPS = (0.5, 0.6), (0.3, 0.3)


@dataclass
class Listed:
    peaks: PeakList
    key: str
    group: str
    role: str = "sample"
    has_raw: bool = False

    def load_peaks(self):
        return self.peaks


def read_lists():
    folder = SHARED / "data/studies/spikelite"
    return [
        Listed(read(find_inputs([folder / f"0709_{number}.ELU"]).sources[0]), str(number), group)
        for group, numbers in GROUPS.items()
        for number in numbers
    ]


def printed_rows(samples):
    """Return the vignette's rows, each a set of (run, row of our peak list)."""
    text = next((SHARED / "papers").glob("004_*.txt")).read_text(encoding="utf-8")
    lines = (line.split() for line in text[text.index("> round(rtmat") :].splitlines())
    table = [line[1:] for line in lines if len(line) == 10 and line[0].isdigit()][:35]

    def traced(peaks, minutes):
        near = np.flatnonzero(np.abs(peaks.rt - 60 * float(minutes)) <= HALF_SCAN)
        return int(near[peaks.area[near].argmax()])

    return [{(run, traced(samples[run].peaks, t)) for run, t in enumerate(row) if t != "NA"} for row in table]


def our_rows(samples, gaps, only=None):
    rows = [
        np.array([row for row in range(len(sample.peaks)) if only is None or (run, row) in only])
        for run, sample in enumerate(samples)
    ]
    given = [Listed(s.peaks.take(kept), s.key, s.group) for s, kept in zip(samples, rows, strict=True)]
    settings = loader.changed(Settings(), SETTINGS | {"align.gap": gaps[0], "align.between_gap": gaps[1]})
    placements = align(given, settings, lambda work, items, _: map(work, items)).placements
    columns = np.transpose([placement.peak for placement in placements])
    return [{(run, int(rows[run][peak])) for run, peak in enumerate(row) if peak >= 0} for row in columns]


def unit_spectrum(samples, peak):
    mz, intensity = samples[peak[0]].peaks.spectra[peak[1]]
    spectrum = np.bincount(mz.astype(int), intensity, 1000)[50:551]
    return spectrum / np.linalg.norm(spectrum)


def compare(samples, theirs, ours):
    """Count identical rows, and pairs by who joins them and whether they are alike."""
    printed = set().union(*theirs)
    ours = [row & printed for row in ours]
    their_pairs, our_pairs = (
        {pair for row in rows for pair in combinations(sorted(row), 2)} for rows in (theirs, ours)
    )
    counts = Counter(identical=sum(row in ours for row in theirs))
    for joined_by, pairs in (
        ("both", their_pairs & our_pairs),
        ("flagme", their_pairs - our_pairs),
        ("gcstore", our_pairs - their_pairs),
    ):
        alike = sum(unit_spectrum(samples, a) @ unit_spectrum(samples, b) >= ALIKE for a, b in pairs)
        counts[joined_by], counts[f"{joined_by}, alike"] = len(pairs), int(alike)
    return counts


def describe(samples, row, ours):
    """List our features that a printed row falls into, with the base ions of its peaks and of the others."""

    def base_ions(peaks):
        return dict(Counter(50 + int(unit_spectrum(samples, peak).argmax()) for peak in sorted(peaks)))

    return "; ".join(f"{base_ions(own & row)} with {base_ions(own - row)}" for own in ours if own & row)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", action="store_true", help="describe each row that differs")
    arguments = parser.parse_args()
    logging.getLogger("gcstore").setLevel(logging.ERROR)
    samples = read_lists()
    theirs = printed_rows(samples)
    for only in (None, set().union(*theirs)):
        for gaps in (VIGNETTE_GAPS, DEFAULT_GAPS):
            ours = our_rows(samples, gaps, only)
            counts = dict(compare(samples, theirs, ours))
            print(f"{sum(map(len, ours))} peaks, gaps {gaps}: {len(ours)} features, {counts}")
            for number, row in enumerate(theirs if arguments.rows else (), 1):
                if row not in ours:
                    print(f"  row {number}: {describe(samples, row, ours)}")


if __name__ == "__main__":
    main()
