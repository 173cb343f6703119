"""Improve aligned features on the raw data of a few dozen runs, however large the study."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gcstore.align.consensus import Consensus
from gcstore.align.matching import Tolerance
from gcstore.align.parallel import joined
from gcstore.align.placing import marks_of, place_all
from gcstore.align.presence import design_groups, supported
from gcstore.align.programme import band
from gcstore.align.redundancy import redundant
from gcstore.detect.deconvolution import RESOLUTION
from gcstore.model import (
    Alignment,
    Drift,
    FeatureSet,
    Flags,
    Floats,
    Integers,
    Mapper,
    PeakList,
    Placement,
    Sample,
)
from gcstore.quantify.observe import Observation, observe
from gcstore.quantify.pooling import pooled_features, stacked
from gcstore.settings import Settings

_MOST_RUNS = 24
_MOST_ROUNDS = 4
_WIDEST = 3.0  # a half-width, in usual peak widths


def refine(alignment: Alignment, samples: Sequence[Sample], settings: Settings, mapper: Mapper) -> Alignment:
    """Sharpen spectra and shapes, drop features that neighbours explain, add those they were hiding."""
    held = np.array([placement.peak >= 0 for placement in alignment.placements])
    runs = telling_runs(held, samples)
    if not len(runs) or not len(alignment.features):
        return alignment
    features = _refined(
        alignment.features,
        held.mean(axis=0),
        held[runs].sum(axis=0) == 0,
        [samples[run] for run in runs],
        settings,
        mapper,
    )
    features = features.take(np.argsort(features.rt, kind="stable"))
    return Alignment(features, place_all(samples, features, settings, mapper))


def discover(
    features: FeatureSet,
    samples: Sequence[Sample],
    placements: Sequence[Placement],
    settings: Settings,
    mapper: Mapper,
) -> FeatureSet:
    """Return the features, unchanged, followed by new ones that the unmatched peaks support."""
    unmatched = []
    for sample, placement in zip(samples, placements, strict=True):
        peaks = sample.load_peaks()
        unmatched.append((peaks.take(np.setdiff1d(np.arange(len(peaks)), placement.peak)), placement.drift))
    newcomers = _newcomers(features, unmatched, samples, settings)
    if not len(newcomers):
        return features
    held = newcomers.presence.T[np.argsort(newcomers.runs)]
    runs = telling_runs(held, samples)
    extended = features.extended(newcomers.features(features.accurate))
    if not len(runs):
        return extended
    standing = np.append(np.ones(len(features)), held.mean(axis=0))
    return _refined(
        extended,
        standing,
        np.arange(len(extended)) < len(features),
        [samples[run] for run in runs],
        settings,
        mapper,
    )


def telling_runs(held: Flags, samples: Sequence[Sample]) -> Integers:
    """Choose raw runs, each time the one that adds most to the features seen least so far."""
    candidates = np.flatnonzero(np.array([sample.has_raw for sample in samples]) & held.any(axis=1))
    if len(candidates) <= _MOST_RUNS:
        return candidates
    held, need = held[candidates].astype(np.float32), np.ones(held.shape[1], np.float32)
    chosen: list[int] = []
    for _ in range(_MOST_RUNS):
        gain = held @ need
        gain[chosen] = -1
        chosen.append(int(gain.argmax()))
        need *= 1 - held[chosen[-1]] / 2
    return candidates[np.sort(chosen)]


def _refined(
    features: FeatureSet,
    standing: Floats,
    frozen: Flags,
    samples: Sequence[Sample],
    settings: Settings,
    mapper: Mapper,
) -> FeatureSet:
    """Refine all but the `frozen` features, until a round neither adds nor drops one.

    `standing` is the share of runs that hold a feature.
    """
    for turn in range(1, _MOST_ROUNDS + 1):
        before, look = len(features), partial(observe, features, standing, settings)
        observations = list(mapper(look, samples, "Refining features"))
        features, kept = _revised(features, frozen, observations, settings)
        standing, frozen, survivors = standing[kept], frozen[kept], len(kept)
        if frozen.all():
            break
        if turn < _MOST_ROUNDS:
            newcomers = _newcomers(
                features, [(seen.strangers, seen.drift) for seen in observations], samples, settings
            )
            features = features.extended(newcomers.features(features.accurate))
            standing = np.append(standing, newcomers.counts / len(samples))
            frozen = np.append(frozen, np.zeros(len(newcomers), np.bool_))
        kept = np.flatnonzero(frozen | ~redundant(features, standing, settings.mass.ppm))
        features, standing, frozen = features.take(kept), standing[kept], frozen[kept]
        if turn > 1 and survivors == before and np.array_equal(kept, np.arange(before)):
            break
    return features


def _revised(
    features: FeatureSet, frozen: Flags, observations: list[Observation], settings: Settings
) -> tuple[FeatureSet, Integers]:
    """Return the features that hold up, updated, and their former rows."""
    count = len(features)
    if not any(len(sightings.feature) for seen in observations for sightings in seen.ions):
        return features, np.arange(count)
    peaks = stacked([sightings for seen in observations for sightings in seen.peaks])
    ions = stacked([sightings for seen in observations for sightings in seen.ions])
    pooled = pooled_features(features, peaks, ions, settings.mass.ppm)
    detections = np.sum([seen.detected for seen in observations], axis=0)
    distinct = np.bincount(peaks.feature, peaks.distinctness >= 0.7, count)
    # A feature that only the refit reveals has to stand out in two runs at least.
    needed = np.maximum(
        0.3 * np.maximum(detections, np.bincount(peaks.feature, minlength=count)), 1 + (detections == 0)
    )
    holds = (distinct >= needed) & (np.diff(pooled.spectra.offsets) > 0)
    # Overload lengthens one side of a peak; what is long on both is a swell of the baseline.
    holds &= np.minimum(pooled.left_width, pooled.right_width) < _WIDEST * marks_of(features).width
    kept = np.flatnonzero(frozen | holds)
    return features.extended(pooled).take(np.where(frozen[kept], kept, kept + count)), kept


def _newcomers(
    features: FeatureSet, peaks: list[tuple[PeakList, Drift]], samples: Sequence[Sample], settings: Settings
) -> Consensus:
    """Align leftover peaks, and keep those with support that do not sit on a feature's apex."""
    width = marks_of(features if len(features) else max((listed for listed, _ in peaks), key=len)).width
    runs = [Consensus.of_run(listed, drift, run) for run, (listed, drift) in enumerate(peaks)]
    consensus = joined(Tolerance.of(settings, width, 0.0), runs)
    wanted = supported(consensus, design_groups(samples), settings.align.min_presence)
    rt = consensus.marks.rt
    wanted[band(rt - RESOLUTION * width, rt + RESOLUTION * width, features.rt)[0]] = False
    return consensus.take(np.flatnonzero(wanted))
