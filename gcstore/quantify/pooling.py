"""Pool many runs' sightings into better features. A compound buried in one run is clear in others."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from gcstore.detect.fit import RATIO_ERROR
from gcstore.model import FeatureSet, Floats, Integers, Spectra, offsets_of
from gcstore.quantify.observe import IonSightings, PeakSightings, peak_weight

Sightings = TypeVar("Sightings", PeakSightings, IonSightings)

_LEAST_SIGNIFICANCE = 2.5


def stacked(sightings: Sequence[Sightings]) -> Sightings:
    return type(sightings[0])(*(np.concatenate(column) for column in zip(*sightings, strict=True)))


def pooled_features(features: FeatureSet, peaks: PeakSightings, ions: IonSightings, ppm: float) -> FeatureSet:
    """Return features made of the sightings alone; one that was never sighted has no ions."""
    count, weight = len(features), peak_weight(peaks.snr)

    def typical(values: Floats) -> Floats:
        return weighted_medians(peaks.feature, values, weight, count)

    rt = typical(peaks.rt)
    spread = 1.48 * typical(np.abs(peaks.rt - rt[peaks.feature]))
    spread[np.bincount(peaks.feature, minlength=count) < 3] = np.nan
    spectra, ion_columns = _pooled_spectra(ions, np.bincount(peaks.feature, weight, count), ppm)
    shape = {name: typical(getattr(peaks, name)) for name in ("left_width", "right_width", "tail", "drag")}
    return FeatureSet.build(
        rt, spectra, features.accurate, rt2=features.rt2, rt_spread=spread, **shape, **ion_columns
    )


def weighted_medians(group: Integers, values: Floats, weight: Floats, groups: int) -> Floats:
    """Return each group's weighted median, or NaN for an empty group."""
    order = np.lexsort((values, group))
    totals = np.bincount(group, weight, groups)
    middle = np.searchsorted(np.cumsum(weight[order]), np.cumsum(totals) - totals / 2)
    return np.where(totals > 0, np.append(values[order], np.nan)[middle], np.nan)


def _pooled_spectra(
    ions: IonSightings, feature_weight: Floats, ppm: float
) -> tuple[Spectra, dict[str, np.ndarray]]:
    """Average each ion's share by precision, discounting runs in which something else adds to it."""
    key = ions.feature * 20.0 + np.log(ions.mz)
    order = np.argsort(key, kind="stable")
    starts = np.diff(key[order], prepend=-np.inf) > 0.5e-6 * ppm
    ion = np.empty(len(key), np.int64)
    ion[order] = np.cumsum(starts) - 1
    feature, first_mz = ions.feature[order[starts]], ions.mz[order[starts]]
    seen = np.bincount(ion, ions.weight)

    def mean(values: np.ndarray, weight: Floats = ions.weight) -> Floats:
        return np.bincount(ion, weight * values) / np.bincount(ion, weight)

    share = mean(ions.listed)
    share = np.where(share > 0, share, mean(ions.share))
    for _ in range(4):
        precision = 1 / (ions.variance + (RATIO_ERROR * share[ion]) ** 2)
        precision /= 1 + precision * (ions.share - share[ion]) ** 2 / 9
        share = mean(ions.share, precision)
    error = 1 / np.sqrt(np.bincount(ion, precision))
    # An unlisted ion is only sighted where it stands out, so it must do so in most runs.
    kept = (share > _LEAST_SIGNIFICANCE * error) & (
        (mean(ions.listed) > 0) | (seen > feature_weight[feature] / 2)
    )
    mz = first_mz + mean(ions.mz - first_mz[ion], ions.weight * np.maximum(ions.purity, 0.01) ** 2)
    spectra = Spectra(
        offsets_of(np.bincount(feature[kept], minlength=len(feature_weight))), mz[kept], share[kept]
    )
    columns = {
        f"ion_{name}": mean(getattr(ions, name))[kept] for name in ("purity", "height_ratio", "sum_ratio")
    }
    return spectra, columns | {"ion_error": error[kept], "ion_clipped": mean(ions.clipped)[kept] > 0}
