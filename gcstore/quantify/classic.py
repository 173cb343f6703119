"""Quantify the features of PyMS, flagme and MetHR, whose membership, times and spectra must stand."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial

import numpy as np

from gcstore.align.placing import marks_of
from gcstore.align.programme import band
from gcstore.align.similarity import pair_cosines
from gcstore.align.tally import find_ions
from gcstore.model import Alignment, Cells, FeatureSet, Flags, Floats, Mapper, Placement, Sample, Status
from gcstore.quantify.cells import measure
from gcstore.quantify.observe import observe
from gcstore.quantify.pooling import pooled_features, stacked
from gcstore.settings import Settings

_MOST_RUNS = 12
_SAME_COMPOUND = 0.8


def surveyed(
    alignment: Alignment, samples: Sequence[Sample], settings: Settings, mapper: Mapper
) -> FeatureSet:
    """Add what a few raw runs tell of each feature's shape, and of its ions as quant ions."""
    features = alignment.features
    held = np.array([placement.peak >= 0 for placement in alignment.placements])
    held &= np.array([sample.has_raw for sample in samples])[:, None]
    runs, need = [], np.ones(len(features))
    while len(runs) < _MOST_RUNS and held.any():
        runs.append(int((held @ need).argmax()))
        need[held[runs[-1]]] /= 2
        held[runs[-1]] = False
    standing = np.sum([placement.peak >= 0 for placement in alignment.placements], axis=0)
    look = partial(observe, features, standing, settings)
    observations = list(mapper(look, [samples[run] for run in sorted(runs)], "Surveying ions"))
    if not any(len(sightings.feature) for seen in observations for sightings in seen.ions):
        return features
    peaks = stacked([sightings for seen in observations for sightings in seen.peaks])
    ions = stacked([sightings for seen in observations for sightings in seen.ions])
    pooled = pooled_features(features, peaks, ions, settings.mass.ppm)

    ion = find_ions(pooled.spectra, features.spectra.owners(), features.spectra.mz, settings.mass.ppm)
    figures = {"ion_clipped": np.append(pooled.ion_clipped, False)[ion]}
    for name in ("ion_purity", "ion_height_ratio", "ion_sum_ratio"):
        figures[name] = np.append(getattr(pooled, name), np.nan)[ion]
    for name in ("left_width", "right_width", "tail", "drag"):
        figures[name] = np.where(
            np.isnan(getattr(pooled, name)), getattr(features, name), getattr(pooled, name)
        )
    return replace(features, **figures)


def measure_once(sample: Sample, features: FeatureSet, placement: Placement, settings: Settings) -> Cells:
    """Measure as usual, but never share one peak among the rows that an alignment split a compound into."""
    if not sample.has_raw or not len(features):
        return measure(sample, features, placement, settings)
    expected = placement.drift.to_observed(features.rt)
    seen_at = np.where(placement.peak >= 0, np.append(sample.load_peaks().rt, 0)[placement.peak], expected)
    rival = _preferred_twins(features, seen_at, placement.peak >= 0, settings.mass.ppm)
    kept = np.flatnonzero(rival < 0)
    cells = measure(sample, features.take(kept), Placement(placement.peak[kept], placement.drift), settings)

    spare = {"f": np.nan, "i": -1, "b": False}
    source = np.where(rival < 0, np.cumsum(rival < 0) - 1, -1)
    columns = {column.name: getattr(cells, column.name) for column in fields(Cells)}
    cells = Cells(**{
        name: np.append(values, np.array(spare[values.dtype.kind], values.dtype))[source]
        for name, values in columns.items()
    })  # fmt: skip
    looked_for = settings.quantify.backfill & (cells.status[rival] != Status.UNMEASURED)
    cells.status[rival >= 0] = np.where(looked_for, Status.ABSENT, Status.UNMEASURED)[rival >= 0]
    return cells


def _preferred_twins(features: FeatureSet, seen_at: Floats, detected: Flags, ppm: float) -> np.ndarray:
    """For each undetected feature, return a look-alike at its place with the better claim, or −1."""
    marks = marks_of(features)
    a, b = band(seen_at - marks.width, seen_at + marks.width, seen_at)
    claim = np.argsort(np.lexsort((np.isnan(features.rt_spread), ~detected)))
    yields = ~detected[a] & (claim[b] < claim[a])
    a, b = a[yields], b[yields]
    twins = pair_cosines(marks.signature, a, marks.signature, b, ppm) > _SAME_COMPOUND
    rival = np.full(len(features), -1)
    rival[a[twins]] = b[twins]
    return rival
