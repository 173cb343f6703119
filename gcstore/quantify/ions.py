"""Choose each feature's quant ion, which then serves in every sample."""

from dataclasses import replace

import numpy as np

from gcstore.model import FeatureSet, Integers
from gcstore.settings import Settings


def choose_ions(features: FeatureSet, settings: Settings) -> FeatureSet:
    """Fill in the quant ions that are not chosen yet."""
    quant_mz, spectra = features.quant_mz.copy(), features.spectra
    for row in np.flatnonzero(np.isnan(quant_mz)):
        ions = np.arange(spectra.offsets[row], spectra.offsets[row + 1])
        ions = ions[np.argsort(-spectra.intensity[ions], kind="stable")]
        if settings.quantify.ion == "common":
            quant_mz[row] = spectra.mz[_common(features, ions)]
            continue
        unclipped = ions[~features.ion_clipped[ions]]
        candidates = (unclipped if len(unclipped) else ions)[: settings.quantify.top_n]
        quant_mz[row] = spectra.mz[_three_parameter(features, candidates)]
    return replace(features, quant_mz=quant_mz)


def _three_parameter(features: FeatureSet, ions: Integers) -> int:
    """QPMASS's rule: best separated, then sharpest, then strongest.

    Near-ties count as ties, or noise would decide. Purity comes first, since the two ratios
    cannot see a neighbour that lies wholly inside the peak.
    """
    running = np.ones(len(ions), np.bool_)
    for figure, allowance in (
        (-features.ion_purity[ions], 0.1),
        (features.ion_height_ratio[ions], 0.05),
        (np.log(features.ion_sum_ratio[ions]), 0.1),
    ):
        if np.isfinite(figure[running]).any():
            running &= figure <= np.nanmin(figure[running]) + allowance
    return int(ions[running][0])


def _common(features: FeatureSet, ions: Integers) -> int:
    """PyMS's rule: the ion that most member peaks have among their strongest."""
    return int(ions[np.nan_to_num(features.ion_top_share[ions]).argmax()])
