"""Count, for the common ion, how many of a feature's peaks have each ion among their strongest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gcstore.kernel import exact_kernel
from gcstore.model import FeatureSet, Flags, Floats, Integers, Mapper, Placement, Sample, Spectra
from gcstore.settings import Settings

_TIE_BREAK = 1e-9


def ion_keys(rows: Integers, mz: Floats) -> Floats:
    """Put the ions of many spectra on one axis, on which a difference of 1e-6 is 1 ppm."""
    return rows * 20.0 + np.log(np.maximum(mz, 0.1))


def find_ions(spectra: Spectra, rows: Integers, mz: Floats, ppm: float) -> Integers:
    """Return the position in `spectra.mz` of each m/z within the listed spectrum, or −1."""
    if not len(spectra.mz):
        return np.full(len(mz), -1)
    axis, wanted = ion_keys(spectra.owners(), spectra.mz), ion_keys(rows, mz)
    place = np.searchsorted((axis[1:] + axis[:-1]) / 2, wanted)
    return np.where(np.abs(axis[place] - wanted) <= 1e-6 * ppm, place, -1)


def top_ions(spectra: Spectra, count: int) -> Spectra:
    """Keep each spectrum's strongest ions; of two equal ones, the heavier."""
    return spectra.keep_ions(strongest_flags(spectra.offsets, spectra.intensity, count))


@exact_kernel
def strongest_flags(offsets: Integers, intensity: Floats, count: int) -> Flags:
    kept = np.zeros(len(intensity), np.bool_)
    for row in range(len(offsets) - 1):
        for _ in range(min(count, offsets[row + 1] - offsets[row])):
            best, top = offsets[row], -np.inf
            for ion in range(offsets[row], offsets[row + 1]):
                if intensity[ion] >= top and not kept[ion]:
                    best, top = ion, intensity[ion]
            kept[best] = True
    return kept


def with_top_shares(features: FeatureSet, runs: Iterable[tuple[Integers, Spectra]], ppm: float) -> FeatureSet:
    """Fill in `ion_top_share` from each run's features and the top ions of their peaks.

    PyMS takes the first common ion that it meets, going through the runs in order and each peak's
    top ions from weak to strong. A deduction of under 1e-9 records that order.
    """
    votes, members = np.zeros(len(features.spectra.mz)), np.zeros(len(features))
    first_met, met = np.full(len(votes), np.inf), 0
    for rows, tops in runs:
        order = np.argsort(tops.intensity, kind="stable")
        ions = find_ions(features.spectra, rows[tops.owners()], tops.mz, ppm)[order]
        ions = ions[ions >= 0]
        votes[ions] += 1
        members[rows] += 1
        np.minimum.at(first_met, ions, met + np.arange(len(ions)))
        met += len(ions)
    members = np.where(members > 0, members, np.nan)[features.spectra.owners()]
    lateness = np.where(votes > 0, first_met / max(met, 1), 0)
    return replace(features, ion_top_share=votes / members - _TIE_BREAK * lateness)


def tallied(
    features: FeatureSet, members: Sequence[tuple[Sample, Placement]], settings: Settings, mapper: Mapper
) -> FeatureSet:
    tops = mapper(partial(_member_tops, settings.align.top_ions), members, "Counting ions")
    return with_top_shares(features, tops, settings.mass.ppm)


def _member_tops(count: int, member: tuple[Sample, Placement]) -> tuple[Integers, Spectra]:
    sample, placement = member
    rows = np.flatnonzero(placement.peak >= 0)
    return rows, top_ions(sample.load_peaks().spectra.take(placement.peak[rows]), count)
